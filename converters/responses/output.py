"""A response's output items, and the events that announce, fill and close each."""

from dataclasses import dataclass, field

from converters.jsonio import Json


@dataclass
class _OpenItem:
    """An output item that is still receiving text."""

    kind: str
    position: Json
    """The fields by which events point at the item's one part."""
    fragments: list[str] = field(default_factory=list)
    annotations: list[Json] = field(default_factory=list)
    logprobs: list[Json] = field(default_factory=list)

    def part(self) -> Json:
        """Returns the item's one part, with the text that it has so far."""
        text = "".join(self.fragments)
        if self.kind == "reasoning":
            return {"type": "summary_text", "text": text}
        if self.kind == "refusal":
            return {"type": "refusal", "refusal": text}
        return _text_part(text, self.annotations, self.logprobs)


class Output:
    """Writes a response's output items and their events. One item is open at a time, as Codex expects."""

    def __init__(self, token: str) -> None:
        self.items: list[Json] = []
        self._token = token
        self._events: list[Json] = []
        self._sequence = 0
        self._open: _OpenItem | None = None
        self._text_length = 0
        self._message_starts: list[tuple[int, int]] = []
        """For each message, its offset in the reply's whole text and its index in `items`."""

    def emit(self, kind: str, **fields: object) -> None:
        """Queues an event of this type, with the next sequence number."""
        self._events.append({"type": kind, "sequence_number": self._sequence, **fields})
        self._sequence += 1

    def take_events(self) -> list[Json]:
        """Returns the events queued since the last call."""
        events = self._events
        self._events = []
        return events

    def so_far(self) -> list[Json]:
        """Returns the items as a client has built them from the events, with the text of the open one."""
        item = self._open
        if item is None:
            return list(self.items)
        field_name = "summary" if item.kind == "reasoning" else "content"
        return [*self.items[:-1], self.items[-1] | {field_name: [item.part()]}]

    def reasoning(self, text: str) -> None:
        """Adds to the summary of the open reasoning item, or starts one."""
        item = self._open
        if item is None or item.kind != "reasoning":
            item = self._open_reasoning()
        item.fragments.append(text)
        self.emit("response.reasoning_summary_text.delta", **item.position, delta=text)

    def text(self, text: str, logprobs: list[Json]) -> None:
        """Adds to the open message, or starts one."""
        item = self._open
        if item is None or item.kind != "message":
            item = self._open_message()
        item.fragments.append(text)
        item.logprobs += logprobs
        self._text_length += len(text)
        self.emit("response.output_text.delta", **item.position, delta=text, logprobs=logprobs)

    def refusal(self, text: str) -> None:
        """Adds to the open refusal, or starts one."""
        item = self._open
        if item is None or item.kind != "refusal":
            item = self._open_message("refusal")
        item.fragments.append(text)
        self.emit("response.refusal.delta", **item.position, delta=text)

    def search(self, action: Json) -> None:
        """Writes a finished web search, with an event for each of its stages."""
        position = self._add("ws", {"type": "web_search_call", "status": "in_progress", "action": action})
        for stage in ("in_progress", "searching", "completed"):
            self.emit(f"response.web_search_call.{stage}", **position)
        self._finish({"status": "completed"})

    def cite(self, citation: Json) -> None:
        """Adds a citation to the message in which it starts.

        Chat counts characters over the whole reply, and Responses within one message.
        """
        starts = [(start, index) for start, index in self._message_starts if start <= citation["start_index"]]
        if not starts:
            return
        start, index = starts[-1]
        span = {name: citation[name] - start for name in ("start_index", "end_index")}
        annotation = {"type": "url_citation", **citation, **span, "title": citation.get("title") or ""}
        item = self._open
        if item and item.position["output_index"] == index:
            place = {**item.position, "annotation_index": len(item.annotations)}
            self.emit("response.output_text.annotation.added", **place, annotation=annotation)
            item.annotations.append(annotation)
        else:
            self.items[index]["content"][0]["annotations"].append(annotation)

    def encrypted_reasoning(self, content: str) -> None:
        """Ends the open reasoning item with this `encrypted_content`, or adds an empty one that holds it."""
        if self._open and self._open.kind == "reasoning":
            self.close(encrypted_content=content)
        else:
            self.whole_item("rs", {"type": "reasoning", "summary": [], "encrypted_content": content})

    def call(self, item: Json, text: str, status: str) -> None:
        """Writes a function call or a custom tool call. `text` is its arguments or its input."""
        if item["type"] == "custom_tool_call":
            position = self._add("ctc", {**item, "input": "", "status": "in_progress"})
            self.emit("response.custom_tool_call_input.delta", **position, delta=text)
            self.emit("response.custom_tool_call_input.done", **position, input=text)
            self._finish({"input": text, "status": status})
        else:
            position = self._add("fc", {**item, "arguments": "", "status": "in_progress"})
            self.emit("response.function_call_arguments.delta", **position, delta=text)
            self.emit("response.function_call_arguments.done", **position, arguments=text, name=item["name"])
            self._finish({"arguments": text, "status": status})

    def whole_item(self, prefix: str, item: Json) -> None:
        """Writes an item that has no deltas. `prefix` starts its id."""
        self._add(prefix, item)
        self._finish({})

    def close(self, status: str = "completed", **fields: object) -> None:
        """Ends the open item, if there is one. A message gets `status`, and a reasoning item gets `fields`."""
        item = self._open
        if item is None:
            return
        self._open = None
        part = item.part()
        if item.kind == "reasoning":
            self.emit("response.reasoning_summary_text.done", **item.position, text=part["text"])
            self.emit("response.reasoning_summary_part.done", **item.position, part=part)
            self._finish({"summary": [part], **fields})
            return
        if item.kind == "refusal":
            self.emit("response.refusal.done", **item.position, refusal=part["refusal"])
        else:
            self.emit("response.output_text.done", **item.position, text=part["text"], logprobs=item.logprobs)
        self.emit("response.content_part.done", **item.position, part=part)
        self._finish({"content": [part], "status": status})

    def abandon(self) -> None:
        """Ends the open item with no events. Codex keeps any item that is announced as done, even when it retries."""
        events = len(self._events)
        sequence = self._sequence
        self.close("incomplete")
        del self._events[events:]
        self._sequence = sequence

    def _open_reasoning(self) -> _OpenItem:
        position = self._add("rs", {"type": "reasoning", "summary": []}) | {"summary_index": 0}
        self.emit("response.reasoning_summary_part.added", **position, part={"type": "summary_text", "text": ""})
        self._open = _OpenItem("reasoning", position)
        return self._open

    def _open_message(self, kind: str = "message") -> _OpenItem:
        message = {"type": "message", "role": "assistant", "status": "in_progress", "content": []}
        position = self._add("msg", message) | {"content_index": 0}
        part: Json = {"type": "refusal", "refusal": ""}
        if kind == "message":
            part = _text_part("", [], [])
            self._message_starts.append((self._text_length, position["output_index"]))
        self.emit("response.content_part.added", **position, part=part)
        self._open = _OpenItem(kind, position)
        return self._open

    def _add(self, prefix: str, fields: Json) -> Json:
        """Closes the open item and announces a new one. Returns the fields by which events point at it."""
        self.close()
        index = len(self.items)
        self.items.append({"id": f"{prefix}_{self._token}_{index}", **fields})
        self.emit("response.output_item.added", output_index=index, item=self.items[index])
        return {"item_id": self.items[index]["id"], "output_index": index}

    def _finish(self, fields: Json) -> None:
        """Sets the last item's final fields, and announces it as done."""
        # A new dict, because the event that added the item may not have been written yet.
        self.items[-1] = self.items[-1] | fields
        self.emit("response.output_item.done", output_index=len(self.items) - 1, item=self.items[-1])


def _text_part(text: str, annotations: list[Json], logprobs: list[Json]) -> Json:
    return {"type": "output_text", "text": text, "annotations": annotations, "logprobs": logprobs}
