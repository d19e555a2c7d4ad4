"""Tool-call ids, and what the gateway remembers under each so that clients need not."""

import hashlib
import re
import secrets
from typing import Any

from typing_extensions import TypedDict

from converters.jsonio import Json

PLACEHOLDER = "skip_thought_signature_validator"

# Searched for, not matched, because some clients add a prefix or a suffix or strip the underscore.
_OUR_ID = re.compile(r"gw[0-9a-f]{24}")
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]+={0,2}")


class CallRecord(TypedDict, total=False):
    """What an upstream issued with a call, a text or a picture. These names are part of the store's format."""

    issuer: str
    """Who issued it. Gemini, if it is absent."""
    message: Json
    """From an OpenAI-compatible server: its own fields on the message."""
    extra_content: Json
    """From an OpenAI-compatible server: its own field on the call."""
    step: str
    """The same for all the calls of one reply."""
    id: str
    """Gemini's own id for the call."""
    signature: str
    before: list[Json]
    """Signed built-in-tool parts that came before the call."""
    after: list[Json]


def new_call_id() -> str:
    """Returns a random tool-call id that `record_key` recognises as the gateway's."""
    return "call_gw" + secrets.token_hex(12)


def derived_call_id(seed: bytes) -> str:
    """Returns an id in the form of `new_call_id` that is always the same for one seed."""
    return "call_gw" + hashlib.sha256(seed).hexdigest()[:24]


def record_key(call_id: str | None) -> str | None:
    """Returns the key of the record for an id that the gateway made, or None for anyone else's id."""
    if not call_id:
        return None
    found = _OUR_ID.search(call_id)
    return found[0] if found else None


def record_keys(messages: list[Json]) -> list[str]:
    """Returns the record key of each call in a history whose id the gateway made."""
    calls = (call for message in messages if message["role"] == "assistant" for call in message.get("tool_calls") or ())
    keys = [record_key(call.get("id")) for call in calls]
    return [key for key in keys if key]


def carried_signature(holder: Json) -> str | None:
    """Returns the signature in a call's or a message's `extra_content`, unless it is plainly damaged."""
    extra = holder.get("extra_content")
    if not isinstance(extra, dict):
        return None
    google: Any = extra.get("google")
    if not isinstance(google, dict):
        return None
    signature = google.get("thought_signature")
    if isinstance(signature, str) and _BASE64.fullmatch(signature):
        return signature
    return None


def carrying(signature: str) -> Json:
    """Returns the `extra_content` that hands a signature to the client."""
    return {"google": {"thought_signature": signature}}
