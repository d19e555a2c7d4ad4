"""Compaction, which replaces a long conversation with a summary that the model writes.

The compaction item holds the whole summary, so it needs no store and any gateway process can read it.
"""

import base64

from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps, parse_object
from converters.wire.validation import is_valid

COMPACTION_TYPES = ("compaction", "compaction_summary")
TRIGGER = "compaction_trigger"
PROMPT = (
    "Stop here. Everything above is about to be replaced by a summary, and you will carry on from that summary alone. "
    "Write it now. Include what the user has asked for, in their own words where those matter, with every constraint; "
    "what has been done, found and decided; the exact names, paths, figures and errors that will be needed; and what "
    "remains to be done, starting with the very next step. Call no tool, and reply with the summary alone."
)
_INTRODUCTION = "The earlier part of this conversation has been replaced by this summary. Carry on from it.\n\n"
_MARK = "gwc1:"


def asks_for_compaction(items: list[Json]) -> bool:
    """Returns whether the input has a compaction trigger that is still unanswered.

    A client may replay one that has been answered.
    """
    for item in reversed(items):
        if item.get("type") == TRIGGER:
            return True
        if item.get("type") in COMPACTION_TYPES or item.get("role") in ("user", "assistant"):
            return False
    return False


def since_compaction(items: list[Json]) -> list[Json]:
    """Returns a stored conversation without the items that its last compaction stands for."""
    places = [place for place, item in enumerate(items) if item.get("type") in COMPACTION_TYPES]
    if places and any(item.get("type") == TRIGGER for item in items[: places[-1]]):
        return items[places[-1] :]
    return items


def compaction_item(summary: str, instructions: list[str]) -> Json:
    """Packs a summary, and the conversation's opening system messages, into a compaction item."""
    packed = base64.b64encode(dumps({"summary": summary, "instructions": instructions})).decode()
    return {"type": "compaction", "encrypted_content": _MARK + packed}


def read_compaction(item: Json, param: str) -> tuple[str, list[str]]:
    """Unpacks a compaction item into the summary to show the model, and the opening system messages."""
    content = item.get("encrypted_content")
    if not isinstance(content, str) or not content.startswith(_MARK):
        message = (
            "This compaction item was not made by this gateway, so the conversation that it stands for cannot be read. "
            "Send that conversation itself, or start a new one."
        )
        raise InvalidRequest(message, param=param, code="unsupported_value")
    try:
        fields = parse_object(base64.b64decode(content.removeprefix(_MARK))) or {}
    except ValueError:
        fields = {}
    if not isinstance(fields.get("summary"), str) or not is_valid(list[str], fields.get("instructions")):
        raise InvalidRequest("This compaction item is damaged. Send it back as it came.", param=param)
    return _INTRODUCTION + fields["summary"], [text for text in fields["instructions"] if text]
