"""Translates Gemini's files into OpenAI's terms, and checks the form fields of an upload."""

import json
import re
from datetime import UTC, datetime

from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media_types import detect_type

LIFETIME_SECONDS = 48 * 3600
PURPOSES = ("assistants", "batch", "fine-tune", "vision", "user_data", "evals")
LONGEST_NAME = 512
_STATUSES = {"PROCESSING": "uploaded", "FAILED": "error"}
_MEDIA_TYPE = re.compile(r"[\w.+-]{1,100}/[\w.+-]{1,100}", re.ASCII)
_EXPIRY_SECONDS = range(3600, 30 * 86400 + 1)


def timestamp(text: str) -> float:
    """Returns an RFC 3339 time as Unix seconds."""
    return datetime.fromisoformat(text).timestamp()


def rfc3339(moment: float) -> str:
    """Returns Unix seconds as an RFC 3339 time in UTC."""
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def file_status(file: Json) -> Json:
    """Translates the state of Gemini's `File` into OpenAI's `status` and `status_details`."""
    status = _STATUSES.get(file.get("state", ""), "processed")
    return {"status": status, "status_details": (file.get("error") or {}).get("message")}


def upload_type(head: bytes, label: str | None, name: str) -> str:
    """Returns an upload's media type, judged by its first bytes, its label and its name.

    The type goes into a header, so one that is not well formed becomes `application/octet-stream`.
    """
    media_type = detect_type(head, label, name) or ""
    return media_type if _MEDIA_TYPE.fullmatch(media_type) else "application/octet-stream"


def looks_like_batch(head: bytes, name: str) -> bool:
    """Guesses from a file's first bytes whether it is a batch's input, when it arrives before its `purpose`.

    A long first line may keep its `custom_id` out of those bytes, so a `.jsonl` name counts instead.
    """
    text = head.decode(json.detect_encoding(head), errors="replace").lstrip()
    first_line = text.partition("\n")[0]
    is_request = '"custom_id"' in first_line or name.lower().endswith(".jsonl")
    return text.startswith("{") and '"body"' in first_line and is_request


def read_purpose(fields: dict[str, str]) -> str:
    """Returns the form's `purpose`, which must be one of OpenAI's."""
    purpose = fields.get("purpose")
    if not purpose:
        raise InvalidRequest("Missing required parameter 'purpose'.", param="purpose")
    if purpose not in PURPOSES:
        raise InvalidRequest(f"'purpose' must be one of {', '.join(PURPOSES)}.", param="purpose")
    return purpose


def read_lifetime(fields: dict[str, str]) -> int | None:
    """Returns the seconds in the form's `expires_after`, or None if it is not given."""
    seconds = fields.get("expires_after[seconds]")
    anchor = fields.get("expires_after[anchor]")
    if seconds is None and anchor is None:
        return None
    if anchor not in (None, "created_at"):
        raise InvalidRequest("'expires_after.anchor' must be 'created_at'.", param="expires_after.anchor")
    if seconds is None or not re.fullmatch("[0-9]{1,9}", seconds) or int(seconds) not in _EXPIRY_SECONDS:
        raise InvalidRequest("'expires_after.seconds' must be from 3600 to 2592000.", param="expires_after.seconds")
    return int(seconds)
