"""Gives a chat history back the state that its target issued, and takes out the state that another did."""

from collections.abc import Mapping
from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.chat.signatures import CallRecord, carrying, record_key
from converters.errors import MISSHAPEN
from converters.jsonio import Json
from converters.state.collecting import STATE_FIELDS
from converters.state.keys import HistoryDigest, picture_key, text_of

GEMINI = "gemini"
"""The issuer of a record that names none."""
_PICTURE_HOLDERS = ("content", "images")


@dataclass(slots=True)
class _Turn:
    """The keys of one assistant message."""

    index: int
    all_keys: list[str]
    """Also those of calls whose ids the gateway made. The translation for Gemini reads their records itself."""
    other_calls: dict[int, list[str]]
    """The keys of each call whose id the gateway did not make, by its position."""
    text: str | None
    """The key of the text, in a message with no calls."""
    pictures: dict[tuple[str, int], str]
    """The key of each picture, by the field that holds it and its position there."""


@dataclass
class Restored:
    """A history that is ready for its target."""

    messages: list[Json]
    own: set[int]
    """The indices of the messages that the target is known to have written."""


class Restorer:
    """Restores one history in two steps: `keys` says which records to fetch, and `restore` applies them."""

    def __init__(self, messages: list[Json], issuer: str, for_gemini: bool) -> None:
        self.trail = HistoryDigest()
        """The digest of the whole history, which goes into the keys of the next reply's records."""
        self._messages = messages
        self._issuer = issuer
        self._for_gemini = for_gemini
        self._turns: list[_Turn] = []
        for index, message in enumerate(messages):
            try:
                if message.get("role") != "assistant":
                    self.trail.follow(message)
                    continue
                turn = self._read_turn(index, message)
                if turn:
                    self._turns.append(turn)
            except MISSHAPEN:
                continue  # A request that passes through is not validated. Its server will judge it.

    def keys(self) -> list[str]:
        """Returns every key under which a record for this history may be stored."""
        return [key for turn in self._turns for key in turn.all_keys]

    def restore(self, records: Mapping[str, CallRecord], adjustments: Adjustments) -> Restored:
        """Returns the history with the target's own state put back, and other issuers' state removed."""
        restored = Restored(list(self._messages), set())
        for turn in self._turns:
            message = self._messages[turn.index]
            issuer = _issuer_of(turn, records)
            if issuer == self._issuer:
                restored.own.add(turn.index)
                restored.messages[turn.index] = self._with_state(message, turn, records, adjustments)
            elif issuer:
                cleaned = _without_state(message)
                if cleaned != message:
                    restored.messages[turn.index] = cleaned
                    action = "gemini_fields_removed" if issuer == GEMINI else "foreign_state_removed"
                    adjustments.note("messages", action)
        return restored

    def _read_turn(self, index: int, message: Json) -> _Turn | None:
        """Returns the keys of an assistant message, or None if it has none."""
        keys = []
        other_calls = {}
        calls = message.get("tool_calls") or ()
        for position, call in enumerate(calls):
            key = record_key(call.get("id"))
            if key:
                keys.append(key)
            # Gemini has no records under other ids, so for Gemini they only tell who issued an `extra_content`.
            elif not self._for_gemini or "extra_content" in call or "extra_content" in message:
                other_calls[position] = self.trail.call_keys(call)
        for call_keys in other_calls.values():
            keys += call_keys
        pictures: dict[tuple[str, int], str] = {}
        for holder in _PICTURE_HOLDERS:
            if isinstance(message.get(holder), list):
                pictures |= _picture_keys(holder, message[holder])
        keys += pictures.values()
        text_key = None
        if not calls:
            text_key = self.trail.text_key(text_of(message.get("content")))
            keys.append(text_key)
        if not keys:
            return None
        return _Turn(index, keys, other_calls, text_key, pictures)

    def _with_state(
        self, message: Json, turn: _Turn, records: Mapping[str, CallRecord], adjustments: Adjustments
    ) -> Json:
        """Returns the message with the fields from its records put back. The original is not changed."""
        if not (turn.other_calls or turn.text or turn.pictures):
            return message
        filled = dict(message)
        for holder in ("tool_calls", *_PICTURE_HOLDERS):
            if isinstance(filled.get(holder), list):
                filled[holder] = list(filled[holder])
        for (holder, position), key in turn.pictures.items():
            filled[holder][position] = filled[holder][position] | _own_fields(records.get(key))
        on_message: Json = {}
        if turn.text and turn.text in records:
            text_record = records[turn.text]
            on_message = _own_fields(text_record) | text_record.get("message", {})
        for position, keys in turn.other_calls.items():
            record = next((records[key] for key in keys if key in records), None)
            filled["tool_calls"][position] = filled["tool_calls"][position] | _own_fields(record)
            if record:
                on_message |= record.get("message", {})
        filled |= {name: value for name, value in on_message.items() if name in STATE_FIELDS and not filled.get(name)}
        if not self._for_gemini and filled != message:
            adjustments.note("messages", "own_state_restored")
        return filled


def _picture_keys(holder: str, parts: list[Json]) -> dict[tuple[str, int], str]:
    keys = {}
    for position, part in enumerate(parts):
        link = part.get("image_url")
        if link:
            keys[holder, position] = picture_key(link if isinstance(link, str) else link["url"])
    return keys


def _issuer_of(turn: _Turn, records: Mapping[str, CallRecord]) -> str | None:
    """Returns the issuer of the turn's first known record, or None if no record is known."""
    for key in turn.all_keys:
        if key in records:
            return records[key].get("issuer", GEMINI)
    return None


def _own_fields(record: CallRecord | None) -> Json:
    """Returns the fields that a record adds to the call, picture or text that it was stored for."""
    if record and "signature" in record:
        return {"extra_content": carrying(record["signature"])}
    if record and "extra_content" in record:
        return {"extra_content": record["extra_content"]}
    return {}


def _without_state(message: Json) -> Json:
    cleaned = {name: value for name, value in message.items() if name not in STATE_FIELDS}
    for holder in ("tool_calls", *_PICTURE_HOLDERS):
        if isinstance(cleaned.get(holder), list):
            cleaned[holder] = [_without_extra_content(item) for item in cleaned[holder]]
    return cleaned


def _without_extra_content(holder: Json) -> Json:
    return {name: value for name, value in holder.items() if name != "extra_content"}
