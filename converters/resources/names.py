"""The names of files, caches and models, and the places where a request can hold one."""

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
_PLACE = re.compile(r"^(projects/[^/]+/locations/[^/]+/)")
_PUBLISHED = re.compile(r"(?:publishers/([^/]+)/)?models/(.+)")
# Gemini names a batch's results after its job. The id is longer than the 40 characters that an upload's may have.
_RESULT_ID = re.compile(r"batch-[a-z0-9_-]{35,}")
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
    """Returns a new name for a file at Gemini.

    Its id starts with the time, so a paged list can go on from a file that has since been deleted.
    """
    return f"files/gwf{time.time_ns() // 1000:013x}{os.urandom(10).hex()}"


def named_at(name: str) -> float:
    """Returns the Unix time at which `new_file_name` made this name."""
    return int(name.removeprefix("files/gwf")[:13], 16) / 1e6


def private_file_name(scope: str, chosen: str) -> str:
    """Returns the name at Gemini of a file whose name a client chose.

    It is hashed with the client's scope, so clients cannot take or probe each other's names.
    """
    return _PRIVATE_START + hashlib.sha256(f"{scope}\n{chosen}".encode()).hexdigest()[:32]


def is_private_name(name: str) -> bool:
    """Returns whether `private_file_name` made this name."""
    return name.startswith(_PRIVATE_START)


def own_file_name(reference: str) -> str | None:
    """Returns the name of the gateway's file that an id, name or URI stands for, however it is spelled."""
    found = _OWN_ID.search(_plain(reference))
    return f"files/{found[0]}" if found else None


def own_file_uri(reference: str) -> str | None:
    """Returns Gemini's URI for the gateway's file that a reference stands for, or None if it is no such file."""
    name = own_file_name(reference)
    if name is None:
        return None
    return FILES_API + name


def other_file_name(reference: str) -> str | None:
    """Returns the name of any other Gemini file: one made outside the gateway, or named by a client."""
    found = _ANY_FILE.search(reference[:200])
    return found[1] if found else None


def result_file_name(reference: str) -> str | None:
    """Returns the name of the batch result file at Gemini that a reference stands for, however it is spelled."""
    plain = _plain(reference)
    is_elsewhere = re.match(r"[a-z0-9]+://", plain) and "generativelanguage" not in plain
    found = _RESULT_ID.search(plain)
    return f"files/{found[0]}" if found and not is_elsewhere else None


def cache_names(reference: str) -> list[str]:
    """Returns each cache that a reference could mean, since there is no knowing which spellings an upstream takes."""
    words = dict.fromkeys(re.findall(r"[a-z0-9_-]+", _plain(reference)))
    return [f"cachedContents/{word}" for word in words if word != "cachedcontents"]


def without_location(resource: str) -> str:
    """Returns a resource's name without the project and location that it starts with on Vertex AI."""
    return _PLACE.sub("", resource)


def model_name(resource: str) -> str:
    """Returns the gateway's name for a model's resource name. Google's SDKs read `a/b` as publisher a's model b."""
    found = _PUBLISHED.fullmatch(without_location(resource))
    if not found:
        return resource
    publisher, model = found.groups()
    return model if publisher in (None, "google") else f"{publisher}/{model}"


def openai_file_id(name: str) -> str:
    """Returns the id that OpenAI's clients see for a Gemini file name."""
    return "file-" + name.removeprefix("files/")


def references(body: Json) -> Iterator[tuple[bool, str]]:
    """Yields `(is_cache, reference)` for each field that may name a file or a cache, in a chat or Gemini body."""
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
    """Returns whether a field holds the data itself. Some OpenAI-compatible servers take bare base64 as a `url`."""
    if field == "url" and len(text) > _LONGEST_REFERENCE and _BASE64_START.match(text):
        return True
    return text[:5].lower() == "data:"


def with_files(value: Any, file_for: Callable[[str], Json | None]) -> Any:
    """Returns a copy of a Gemini body in which each known file has its true URI, and a type if it had none."""
    if isinstance(value, list):
        return [with_files(item, file_for) for item in value]
    if not isinstance(value, dict):
        return value
    for field in ("fileUri", "file_uri"):
        if not isinstance(value.get(field), str):
            continue
        file = file_for(value[field])
        if file:
            type_field = "mime_type" if "mime_type" in value else "mimeType"
            return value | {field: file["uri"], type_field: value.get(type_field) or file["mimeType"]}
    return {field: item if field in _OPAQUE else with_files(item, file_for) for field, item in value.items()}


def _plain(reference: str) -> str:
    """Returns a reference without the percent-escapes, capitals and white space that could disguise a name."""
    if len(reference) > _LONGEST_REFERENCE:
        raise InvalidRequest(f"A link or a name may have at most {_LONGEST_REFERENCE:,} characters.")
    return "".join(unquote(unquote(reference)).lower().split())
