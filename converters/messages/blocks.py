"""Builds the content blocks of a Messages reply, and the stream events that describe them."""

from converters.jsonio import Json, dumps_text
from converters.state.envelope import EMPTY_ENVELOPE

DIRECT_CALLER = {"type": "direct"}
"""Says that the model made a call itself, and not from code that it ran."""


class Blocks:
    """Writes a reply's content blocks one at a time. Starting a block closes the open one, so they never overlap."""

    def __init__(self, keeps_content: bool) -> None:
        self.content: list[Json] = []
        """The finished blocks, unless the reply is a stream."""
        self.events: list[Json] = []
        self._keeps_content = keeps_content
        self._index = 0
        self._open: str | None = None
        self._fragments: list[str] = []

    def take_events(self) -> list[Json]:
        """Returns the events written since the last call."""
        events = self.events
        self.events = []
        return events

    def text(self, text: str) -> None:
        """Adds to the open text block, or starts one."""
        self._write("text", {"type": "text", "text": "", "citations": None}, text)

    def thinking(self, text: str) -> None:
        """Adds to the open thinking block, or starts one."""
        self._write("thinking", {"type": "thinking", "thinking": "", "signature": ""}, text)

    def cited_text(self, text: str, citations: list[Json]) -> None:
        """Writes cited text as a block of its own, because citations apply to a whole block."""
        self.close()
        self.text(text)
        for citation in citations:
            self._delta({"type": "citations_delta", "citation": citation})
        self._stop({"type": "text", "text": text, "citations": citations})

    def sign(self, signature: str) -> None:
        """Ends the open thinking block with this signature, or adds an empty one that holds it."""
        self.thinking("")
        self.close(signature)

    def call(self, kind: str, call_id: str, name: str, arguments: Json) -> None:
        """Writes a complete tool call. `kind` is `tool_use` or `server_tool_use`."""
        block = {"type": kind, "id": call_id, "name": name, "caller": DIRECT_CALLER}
        self._start(block | {"input": {}})
        self._delta({"type": "input_json_delta", "partial_json": dumps_text(arguments)})
        self._stop(block | {"input": arguments})

    def whole(self, block: Json) -> None:
        """Writes a block that has no deltas."""
        self._start(block)
        self._stop(block)

    def close(self, signature: str = EMPTY_ENVELOPE) -> None:
        """Ends the open block, if there is one. A thinking block gets `signature`."""
        if self._open == "thinking":
            self._delta({"type": "signature_delta", "signature": signature})
            self._stop({"type": "thinking", "thinking": "".join(self._fragments), "signature": signature})
        elif self._open == "text":
            self._stop({"type": "text", "text": "".join(self._fragments), "citations": None})

    def _write(self, kind: str, empty: Json, text: str) -> None:
        """Adds text to the open block of this kind, first starting one from `empty` if needed."""
        if self._open != kind:
            self._start(empty)
            self._open = kind
        if text:
            self._delta({"type": f"{kind}_delta", kind: text})
            if self._keeps_content:
                self._fragments.append(text)

    def _start(self, block: Json) -> None:
        self.close()
        self.events.append({"type": "content_block_start", "index": self._index, "content_block": block})

    def _delta(self, delta: Json) -> None:
        self.events.append({"type": "content_block_delta", "index": self._index, "delta": delta})

    def _stop(self, block: Json) -> None:
        self.events.append({"type": "content_block_stop", "index": self._index})
        if self._keeps_content:
            self.content.append(block)
        self._index += 1
        self._open = None
        self._fragments = []
