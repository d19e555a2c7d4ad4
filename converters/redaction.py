"""Blanks a key wherever it stands in a text or a JSON value, in any of the ways in which it may be escaped."""

import html
import json
import re
from typing import Any
from urllib.parse import quote

_SHORTEST_DISTINCTIVE_KEY = 12
_NEVER_ESCAPED = re.compile(r"[A-Za-z0-9_.~-]+")


def scrubbed(value: Any, key: str) -> Any:
    """Returns a JSON value with the key blanked in every string and name, in plain or escaped form."""
    if not key or not value:
        return value
    return _blanked(value, _spellings(key), len(key) >= _SHORTEST_DISTINCTIVE_KEY)


def _spellings(key: str) -> list[str]:
    """How a key looks in a URL, in a URL inside a URL, in quoted JSON and in an HTML page. Longest first."""
    if _NEVER_ESCAPED.fullmatch(key):
        return [key]
    in_url = {quote(key, safe=safe, errors="replace") for safe in ("", "/", "/:@!$'()*,;")}
    in_url |= {re.sub("%..", lambda escape: escape[0].lower(), spelling) for spelling in in_url}
    in_nested_url = {quote(spelling, safe="") for spelling in in_url}
    in_json = json.dumps(key)[1:-1]
    spellings = {key, *in_url, *in_nested_url, in_json, in_json.replace("/", "\\/"), html.escape(key)}
    return sorted(spellings, key=len, reverse=True)


def _blanked(value: Any, spellings: list[str], is_distinctive: bool) -> Any:
    if isinstance(value, dict):
        return {
            _blanked(name, spellings, is_distinctive): _blanked(item, spellings, is_distinctive)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_blanked(item, spellings, is_distinctive) for item in value]
    if not isinstance(value, str):
        return "[redacted]" if is_distinctive and str(value) in spellings else value
    for spelling in spellings:
        if is_distinctive:
            value = value.replace(spelling, "[redacted]")
        elif spelling in value:
            # A key such as "x" must not eat letters out of ordinary words. An escape such as %3D is no word.
            alone = rf"(?:(?<![A-Za-z0-9])|(?<=%[0-9A-Fa-f]{{2}})){re.escape(spelling)}(?![A-Za-z0-9])"
            value = re.sub(alone, "[redacted]", value)
    return value
