"""Reads the size and the expiry of a context cache, and marks its display name so that it can be found again."""

import os
import re
from contextlib import suppress

from converters.jsonio import Json
from converters.resources.files import timestamp

USUAL_SECONDS = 3600
"""How long Gemini keeps a cache whose request names no expiry."""
_DURATION = re.compile(r"[0-9]{1,12}(\.[0-9]{1,20})?s")
_MARK = re.compile(r" ?\[gateway [0-9a-f]{16}\]$")
_NAME_FIELDS = ("displayName", "display_name")
_LONGEST_DISPLAY_NAME = 128


def requested_expiry(request: Json, now: float) -> float | None:
    """Returns the Unix time at which a request wants its cache to end, or None if it names none that can be read."""
    times = []
    ttl = request.get("ttl")
    if isinstance(ttl, str) and _DURATION.fullmatch(ttl):
        times.append(now + float(ttl.removesuffix("s")))
    for field in ("expireTime", "expire_time"):
        with suppress(KeyError, TypeError, ValueError):
            times.append(timestamp(request[field]))
    return max(times, default=None)


def cached_tokens(cache: Json) -> int:
    """Returns how many tokens Gemini says that a cache holds."""
    return max(int((cache.get("usageMetadata") or {}).get("totalTokenCount") or 0), 0)


def new_mark() -> str:
    """Returns a text that no other cache has in its display name."""
    return f"[gateway {os.urandom(8).hex()}]"


def with_mark(request: Json, mark: str) -> Json:
    """Returns a request whose display name ends with the mark. A name that has no room for it stays as it is."""
    field = next((field for field in _NAME_FIELDS if field in request), "displayName")
    name = request.get(field) or ""
    if not isinstance(name, str) or len(name) + len(mark) >= _LONGEST_DISPLAY_NAME:
        return request
    return request | {field: f"{name} {mark}" if name else mark}


def has_mark(cache: Json, mark: str) -> bool:
    """Whether a cache that Gemini lists was made with this mark."""
    return str(cache.get("displayName")).endswith(mark)


def without_mark(cache: Json) -> Json:
    """Returns a cache with the display name that its client gave it."""
    name = cache.get("displayName")
    if not isinstance(name, str):
        return cache
    return cache | {"displayName": _MARK.sub("", name)}
