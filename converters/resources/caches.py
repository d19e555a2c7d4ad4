"""Reads the size and the expiry of a context cache."""

import re
from contextlib import suppress

from converters.jsonio import Json
from converters.resources.files import timestamp

USUAL_SECONDS = 3600
"""How long Gemini keeps a cache whose request names no expiry."""
_DURATION = re.compile(r"[0-9]{1,12}(\.[0-9]{1,20})?s")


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
