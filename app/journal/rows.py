"""An entry as the store holds it: a compressed row, with tags for the filters."""

import json
import zlib
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import orjson

from app.store.history import Row
from converters.jsonio import Json

CAUSE_PREFIX = "cause="
"""How the tag for a cause starts."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# An entry is too short to compress well by itself, so zlib starts from this text, which is like one. Stored rows can
# only be read with the same text: it never changes.
_DICTIONARY = (
    b'"trace_id":"","responses","messages","embeddings","vertex","openai","claude-sonnet-","gpt-","-pro-preview",'
    b'"-flash-lite","upstream_error","rate_limit_exceeded","invalid_request","invalid_api_key","client_left",'
    b'"abandoned",RESOURCE_EXHAUSTED INVALID_ARGUMENT UNAVAILABLE The upstream The client the request :dropped, '
    b'"retries":1,"cause":"","reason":"","finish_reason":"","team":"","capture":"kept",'
    b'{"time":"2027-01-01T00:00:00.000000+00:00","id":"req_01","route":"chat_completions","client":"anonymous",'
    b'"requested_model":"gemini-","served_model":"gemini-3.8-flash","provider":"gemini","key":"gemini#1",'
    b'"attempts":1,"status":200,"error":null,"first_token_ms":null,"duration_ms":1,"prompt_tokens":1,'
    b'"completion_tokens":1,"cached_tokens":0,"cost":0.000,"adjustments":null,"error_message":null,"error_param":null,'
    b'"upstream_calls":[{"provider":"gemini","model":"gemini-3.8-flash","key":"gemini#1","started_ms":0.1,'
    b'"duration_ms":1,"status":200,"upstream_status":200,"error":null,"cause":null,"reason":null,'
    b'"error_message":null}]}'
)
# Raw deflate with a small window and little memory, which is quick to set up.
_WINDOW_BITS = -12
_COMPRESSOR = zlib.compressobj(wbits=_WINDOW_BITS, memLevel=3, zdict=_DICTIONARY)


def row_of(entry: Json) -> Row:
    """Packs an entry for the store."""
    compressor = _COMPRESSOR.copy()
    value = compressor.compress(orjson.dumps(entry)) + compressor.flush()
    position = position_of(datetime.fromisoformat(entry["time"]), entry["id"])
    return Row(position, entry["id"], _tags(entry), value)


def entry_in(row: Row) -> Json:
    """Unpacks a stored entry."""
    entry: Json = orjson.loads(zlib.decompressobj(_WINDOW_BITS, _DICTIONARY).decompress(row.value))
    return entry


def position_of(moment: datetime, request_id: str) -> int:
    """Returns a request's place in the history. Its id supplies the nanoseconds, to order those that end together."""
    return (moment - _EPOCH) // _MICROSECOND * 1000 + zlib.crc32(request_id.encode()) % 1000


def position_at(seconds: float) -> int:
    """Returns the first position at a Unix time."""
    return round(seconds * 1e6) * 1000


def time_at(position: int) -> datetime:
    """Returns the time of a position."""
    return _EPOCH + position // 1000 * _MICROSECOND


def has_failed(entry: Json) -> bool:
    """Tells whether a request failed. A stream can do so after its status 200."""
    return bool(entry["error"]) or entry["status"] >= 400


@lru_cache(maxsize=1024, typed=True)
def tag(name: str, value: str | int | bool) -> str:
    """Returns the tag for one value of a filter. The value is JSON, so no text can pass for another tag."""
    return f"{name}={json.dumps(value)}"


def _tags(entry: Json) -> str:
    """Returns all the tags that an entry is found by, those of each upstream call included."""
    values = [
        ("client", entry["client"]),
        ("team", entry.get("team")),
        ("route", entry["route"]),
        ("status", entry["status"]),
        ("failed", has_failed(entry)),
        ("cause", entry.get("cause") or entry["error"]),
        ("model", entry["requested_model"]),
        ("model", entry["served_model"]),
        ("provider", entry["provider"]),
        ("key", entry["key"]),
    ]
    for call in entry["upstream_calls"]:
        values += [("model", call["model"]), ("provider", call["provider"]), ("key", call["key"])]
    return _joined_tags(tuple(values))


@lru_cache(maxsize=256)
def _joined_tags(values: tuple[tuple[str, str | int | bool | None], ...]) -> str:
    """Returns the text of a set of tags. Nearly every request has the same as one shortly before it."""
    tags = sorted({tag(name, value) for name, value in values if value is not None})
    return "\n".join(["", *tags, ""])
