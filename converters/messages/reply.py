"""Builds a message, and its events, from chat completion chunks."""

from converters.billing.usage import Usage
from converters.chat.completion import Call, PendingCalls, read_said
from converters.chat.signatures import carried_signature, record_key
from converters.errors import UpstreamError
from converters.finish_reasons import explain_filter
from converters.jsonio import Json
from converters.messages.blocks import Blocks
from converters.messages.ids import new_id, tool_use_id
from converters.messages.request import MessagesPlan
from converters.messages.search import Search


class MessageBuilder:
    """Turns chat chunks into Messages events. Unless the reply is a stream, `finish` leaves it whole in `message`."""

    def __init__(self, plan: MessagesPlan) -> None:
        self._plan = plan
        self._blocks = Blocks(keeps_content=not plan.request.get("stream"))
        self._calls = PendingCalls()
        self._search = Search()
        self._held: list[str] = []
        """Text held back until the end, because the search blocks must come first and Gemini reports searches last."""
        self._started = False
        self._finish_reason: str | None = None
        self._stop_sequence: str | None = None
        self._has_refused = False
        self._filter_reason: str | None = None
        self._usage = Usage()
        self.tool_uses: list[Json] = []
        """The id, name and input of each call that the client is to run. `finish` fills it, for a stream too."""
        self.message: Json = {
            "id": new_id("msg"),
            "type": "message",
            "role": "assistant",
            # Claude Code throws away the thinking blocks of a reply that names another model than it asked for.
            "model": plan.request.get("model"),
            "content": [],
            "stop_reason": None,
            "stop_sequence": None,
            "stop_details": None,
            "container": None,
            # Claude Code keeps this first count if the final one is 0, so it must not be an estimate.
            "usage": self._usage.for_anthropic(),
        }

    def feed(self, chunk: Json) -> list[Json]:
        """Reads one chat chunk, and returns the events that can be sent so far."""
        self._start(chunk.get("model"))
        if chunk.get("usage"):
            self._usage = Usage.from_openai(chunk["usage"])
        if chunk.get("choices") and not self._plan.only_warms_cache:
            self._read_choice(chunk["choices"][0])
        return self._blocks.take_events()

    def finish(self, cost: float | None) -> list[Json]:
        """Completes the message, and returns the closing events.

        Tool calls go out only here, so that a client never runs one from a reply that then fails.
        """
        self._start(None)
        calls = self._whole_calls()
        self._search.write(self._blocks)
        text = "".join(self._held)
        if text and self._plan.wants_json:
            self._blocks.text(text)
        elif text:
            self._search.write_cited(self._blocks, text)
        if calls and self._plan.thinking.is_on:
            self._hand_over_state([call for call, _ in calls])
        for call, arguments in calls:
            call_id = tool_use_id(call.id)
            self._blocks.call("tool_use", call_id, call.name, arguments)
            self.tool_uses.append({"id": call_id, "name": call.name, "input": arguments})
        self._blocks.close()

        reason = self._stop_reason(bool(calls))
        ending: Json = {"stop_reason": reason, "stop_sequence": None, "stop_details": None, "container": None}
        if reason == "stop_sequence":
            ending["stop_sequence"] = self._stop_sequence
        elif reason == "refusal":
            # Gemini's reasons are not Anthropic's policy categories, so they are given in words.
            ending["stop_details"] = {"type": "refusal", "category": None, "explanation": self._filter_reason}
        usage = self._usage.for_anthropic()
        if self._search.count:
            usage["server_tool_use"] = {"web_search_requests": self._search.count, "web_fetch_requests": 0}
        self.message = self.message | ending | {"content": self._blocks.content, "usage": usage}
        # A stream's headers are sent before its cost is known, so the cost goes in an event.
        priced = usage if cost is None else usage | {"cost": cost}
        last: list[Json] = [{"type": "message_delta", "delta": ending, "usage": priced}, {"type": "message_stop"}]
        return self._blocks.take_events() + last

    def _start(self, model: str | None) -> None:
        """Writes `message_start`, the first time that it is called."""
        if not self._started:
            self._started = True
            self.message["model"] = self.message["model"] or model or ""
            self._blocks.events.append({"type": "message_start", "message": self.message})

    def _read_choice(self, choice: Json) -> None:
        delta = choice.get("delta") or {}
        said = read_said(delta)
        if said.thought and self._plan.thinking.is_shown:
            self._blocks.thinking(said.thought)
        self._has_refused = self._has_refused or bool(said.refusal)
        # A message has no block for a picture. In a later history, this Markdown becomes one again.
        text = said.text + said.refusal + "".join(f"![image]({url})" for url in said.pictures)
        if self._plan.may_search:
            self._held.append(text)
            self._search.read(choice)
        elif text:
            self._blocks.text(text)
        self._calls.add(delta)
        self._finish_reason = choice.get("finish_reason") or self._finish_reason
        self._stop_sequence = choice.get("stop_sequence") or self._stop_sequence
        if choice.get("finish_reason") == "content_filter":
            self._filter_reason = explain_filter((choice.get("extra_content") or {}).get("google") or {})

    def _whole_calls(self) -> list[tuple[Call, Json]]:
        """Returns each complete tool call with its parsed arguments.

        A call that the token limit cut is left out, and so is any in a filtered reply.
        """
        if self._finish_reason == "content_filter":
            return []
        cut_off = self._finish_reason == "length"
        calls = []
        for call in self._calls.take():
            arguments = call.arguments(cut_off)
            if arguments is not None and call.name:
                calls.append((call, arguments))
            elif not cut_off:
                message = "The model made a tool call that has no name, or whose arguments are not a JSON object."
                raise UpstreamError(message, code="malformed_function_call")
        return calls

    def _hand_over_state(self, calls: list[Call]) -> None:
        """Gives the client what the next turn needs, as a thinking block's signature, in case the store loses it."""
        carried = self._plan.transcript.baggage
        for call in calls:
            key = record_key(call.id)
            if not key:
                continue
            signature = carried_signature({"extra_content": call.extra_content})
            if signature:
                carried.to_carry[key] = {"signature": signature}
        envelope = carried.pack()
        if envelope:
            self._blocks.sign(envelope)

    def _stop_reason(self, has_calls: bool) -> str:
        """Returns Anthropic's `stop_reason`.

        Agents loop on `tool_use`, so that depends on whether there are calls, and not on the upstream's finish reason.
        """
        if self._finish_reason == "length" or self._plan.only_warms_cache:
            return "max_tokens"
        if has_calls:
            return "tool_use"
        if self._finish_reason == "content_filter" or self._has_refused:
            return "refusal"
        return "stop_sequence" if self._stop_sequence else "end_turn"
