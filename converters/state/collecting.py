"""Takes an OpenAI-compatible server's own fields from its reply, whole or streamed."""

from collections import defaultdict
from dataclasses import dataclass, field

from converters.chat.completion import PendingCalls, read_said
from converters.chat.signatures import CallRecord
from converters.jsonio import Json
from converters.state.envelope import CallRecords
from converters.state.keys import HistoryDigest

TEXT_FIELDS = ("reasoning_content", "reasoning")
STATE_FIELDS = (*TEXT_FIELDS, "reasoning_details", "extra_content")
"""The fields of an assistant message that belong to the server that wrote it."""
_LONGEST_KEYED_TEXT = 8192


class _Detail:
    """One of `reasoning_details`. A stream cuts each readable one into pieces that share its type and index."""

    def __init__(self, first: Json) -> None:
        self._fields = {**first}
        self._name = "text" if "text" in first else "summary"
        self._later: list[str] = []

    def absorb(self, piece: Json) -> bool:
        """Appends the piece if it continues this detail, and returns whether it did."""
        if self._name not in self._fields or any(self._fields.get(key) != piece.get(key) for key in ("type", "index")):
            return False
        self._later.append(piece.get(self._name) or "")
        self._fields |= {key: value for key, value in piece.items() if value and key != self._name}
        return True

    def whole(self) -> Json:
        if not self._later:
            return self._fields
        return self._fields | {self._name: "".join([self._fields[self._name] or "", *self._later])}


@dataclass
class _Choice:
    """What one choice of a reply has held so far."""

    text: str = ""
    calls: PendingCalls = field(default_factory=PendingCalls)
    fragments: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    details: list[_Detail] = field(default_factory=list)
    extra_content: Json = field(default_factory=dict)

    def read(self, delta: Json) -> None:
        if len(self.text) < _LONGEST_KEYED_TEXT:
            self.text += read_said(delta).text
        self.calls.add(delta)
        for name in TEXT_FIELDS:
            if delta.get(name) and isinstance(delta[name], str):
                self.fragments[name].append(delta[name])
        if isinstance(delta.get("reasoning_details"), list):
            for detail in delta["reasoning_details"]:
                if not (self.details and self.details[-1].absorb(detail)):
                    self.details.append(_Detail(detail))
        if isinstance(delta.get("extra_content"), dict):
            self.extra_content |= delta["extra_content"]

    def message_fields(self) -> Json:
        """Returns the `STATE_FIELDS` that have a value, each joined from its pieces."""
        fields: Json = {name: "".join(fragments) for name, fragments in self.fragments.items()}
        fields |= {
            "reasoning_details": [detail.whole() for detail in self.details],
            "extra_content": self.extra_content,
        }
        return {name: value for name, value in fields.items() if value}


class Collector:
    """Reads a reply's chunks, and makes records of the fields that the server will want back."""

    def __init__(self, trail: HistoryDigest) -> None:
        self._history = trail
        self._choices: dict[int, _Choice] = defaultdict(_Choice)

    def feed(self, chunk: Json) -> CallRecords:
        """Reads a chunk, and returns the records of the choices that it finishes."""
        records: CallRecords = {}
        for piece in chunk.get("choices") or ():
            index = piece.get("index", 0)
            self._choices[index].read(piece.get("delta") or {})
            if piece.get("finish_reason"):
                records |= self._records(self._choices.pop(index))
        return records

    def finish(self) -> CallRecords:
        """Returns the records of the choices that had no finish reason."""
        return {key: record for choice in self._choices.values() for key, record in self._records(choice).items()}

    def _records(self, choice: _Choice) -> CallRecords:
        """Returns a choice's records, keyed by its tool calls, or by its text if it made none."""
        fields = choice.message_fields()
        calls = choice.calls.take()
        if fields and not calls:
            return {self._history.text_key(choice.text): {"message": fields}}
        records: CallRecords = {}
        for position, call in enumerate(calls):
            record: CallRecord = {}
            if fields and position == 0:
                record["message"] = fields
            if call.extra_content:
                record["extra_content"] = call.extra_content
            if record:
                made = {"id": call.id, "function": {"name": call.name, "arguments": call.text}}
                records |= dict.fromkeys(self._history.call_keys(made), record)
        return records
