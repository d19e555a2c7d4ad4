"""The names of files and caches, and the places where a request can hold one."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import unquote

from converters.errors import InvalidRequest
from converters.jsonio import Json

FILES_API = "https://generativelanguage.googleapis.com/v1beta/"
# The gateway names its own files, so it knows one for its own even when no record can be read.
_OWN_ID = re.compile(r"gwf[0-9a-f]{33}")
# No name that starts with the time has this digit first before the year 2103.
_PRIVATE_START = "files/gwff"
_ANY_FILE = re.compile(r"(?:^|//generativelanguage\.googleapis\.com/\w+/)(files/[a-z0-9-]{1,40})$")
_LONGEST_REFERENCE = 32_768
_BASE64_START = re.compile(r"[A-Za-z0-9+/_-]{64}")
_FILE_FIELDS = frozenset({"fileUri", "file_uri", "file_id", "file_url", "url"})
_CACHE_FIELDS = frozenset({"cachedContent", "cached_content"})
# These hold the caller's own data, in which no upstream looks for a file.
_OPAQUE = frozenset(
    {"functionCall", "args", "response", "tools", "labels", "metadata", "partMetadata", "part_metadata"}
    | {"response_format", "responseSchema", "response_schema", "responseJsonSchema", "response_json_schema", "schema"}
)
_NAMING_FIELDS = _FILE_FIELDS | _CACHE_FIELDS


def new_file_name() -> str:
    """It starts with the time, so a list can go on from a file that has since been deleted."""
    return f"files/gwf{time.time_ns() // 1000:013x}{os.urandom(10).hex()}"


def named_at(name: str) -> float:
    """When `new_file_name` made this name."""
    return int(name.removeprefix("files/gwf")[:13], 16) / 1e6


def private_file_name(scope: str, chosen: str) -> str:
    """The name at Gemini of a file whose name a client chose. Clients cannot take or probe each other's names."""
    return _PRIVATE_START + hashlib.sha256(f"{scope}\n{chosen}".encode()).hexdigest()[:32]


def is_private_name(name: str) -> bool:
    return name.startswith(_PRIVATE_START)


def own_file_name(reference: str) -> str | None:
    """The name of the gateway's file that an id, name or URI stands for, however it is spelled."""
    found = _OWN_ID.search(_plain(reference))
    return f"files/{found[0]}" if found else None


def own_file_uri(reference: str) -> str | None:
    name = own_file_name(reference)
    return name and FILES_API + name


def other_file_name(reference: str) -> str | None:
    """The name of any other Gemini file: one made outside the gateway, or one whose name a client chose."""
    found = _ANY_FILE.search(reference[:200])
    return found[1] if found else None


def cache_names(reference: str) -> list[str]:
    """Each cache that a reference could mean, since there is no knowing which spellings an upstream takes."""
    words = dict.fromkeys(re.findall(r"[a-z0-9_-]+", _plain(reference)))
    return [f"cachedContents/{word}" for word in words if word != "cachedcontents"]


def openai_file_id(name: str) -> str:
    return "file-" + name.removeprefix("files/")


def references(body: Json) -> Iterator[tuple[bool, str]]:
    """Each reference in a body of either format, and whether it is to a cache."""
    values: list[Any] = [body]
    for value in values:  # It grows as it is read.
        if type(value) is dict:
            for field in value:
                if field in _OPAQUE:
                    continue
                item = value[field]
                if type(item) is not str:
                    values.append(item)
                elif field in _NAMING_FIELDS and not _is_inline(field, item):
                    yield field in _CACHE_FIELDS, item
        elif type(value) is list:
            values += value


def _is_inline(field: str, text: str) -> bool:
    """Some OpenAI-compatible servers take bare base64 as a picture's `url`."""
    is_bare = field == "url" and len(text) > _LONGEST_REFERENCE and _BASE64_START.match(text)
    return bool(is_bare) or text[:5].lower() == "data:"


def with_files(value: Any, file_for: Callable[[str], Json | None]) -> Any:
    """A copy of a Gemini body in which each known file has its true URI, and a type if it had none."""
    if isinstance(value, list):
        return [with_files(item, file_for) for item in value]
    if not isinstance(value, dict):
        return value
    for field in ("fileUri", "file_uri"):
        if isinstance(value.get(field), str) and (file := file_for(value[field])):
            type_field = "mime_type" if "mime_type" in value else "mimeType"
            return value | {field: file["uri"], type_field: value.get(type_field) or file["mimeType"]}
    return {field: item if field in _OPAQUE else with_files(item, file_for) for field, item in value.items()}


def _plain(reference: str) -> str:
    if len(reference) > _LONGEST_REFERENCE:
        raise InvalidRequest(f"A link or a name may have at most {_LONGEST_REFERENCE:,} characters.")
    return "".join(unquote(unquote(reference)).lower().split())
