"""Builds a response, and its events, from chat completion chunks."""

import time

from converters.adjustments import Adjustments
from converters.billing.cost import show_cost
from converters.billing.usage import Usage
from converters.chat.completion import Call, PendingCalls, Said, read_said
from converters.chat.fields import FAILED_REASONS
from converters.chat.signatures import carried_signature, new_call_id, record_key
from converters.chat.tools import CUSTOM_INPUT, custom_input
from converters.errors import MISSHAPEN, GatewayError, NoOutput, UpstreamError
from converters.jsonio import Json, without_none
from converters.responses.client_tools import CLIENT_TOOLS
from converters.responses.compaction import compaction_item
from converters.responses.echo import new_response
from converters.responses.ids import new_token, sealed
from converters.responses.output import Output
from converters.responses.request import ResponsesPlan
from converters.responses.tool_search import TOOL_SEARCH, search_call
from converters.responses.tools import ToolName

_INCOMPLETE = {"length": "max_output_tokens", "content_filter": "content_filter"}
_SOURCES = "web_search_call.action.sources"
_PICTURE_FORMATS = ("png", "jpeg", "webp")


class ResponseBuilder:
    """Turns chat chunks into Responses events. After `finish` or `fail`, `response` is the whole reply."""

    def __init__(self, plan: ResponsesPlan, stored: bool, token: str | None = None) -> None:
        request = plan.request
        token = token or new_token()
        self._names = plan.transcript.tools.names
        self._sends_encrypted_content = not stored or plan.includes("reasoning.encrypted_content")
        self._plan = plan
        self._has_search = False
        # Gemini reports its searches at the end, unless there are functions too. The text must not come before them.
        waits_for_search = plan.may_search and (plan.includes(_SOURCES) or not self._names)
        self.holds_text = plan.compacts or waits_for_search or (plan.may_search and not request.get("stream"))
        self._held: list[tuple[Said, list[Json], list[Json]]] = []
        """What was said, with its log probabilities and annotations."""
        self._output = Output(token)
        self._calls = PendingCalls()
        self._started = False
        self._knows_model = False
        self._finish_reason: str | None = None
        self._details: Json = {}
        self._usage = Usage()
        self.cost: float | None = None
        self.response = new_response(f"resp_{token}", int(time.time()), request, stored)

    def feed(self, chunk: Json) -> list[Json]:
        """Reads one chat chunk, and returns the events that can be sent so far."""
        if not self._knows_model:
            self._knows_model = True
            self.response = self.response | {"model": chunk.get("model") or self.response["model"]}
        self._start()
        if chunk.get("usage"):
            self._usage = Usage.from_openai(chunk["usage"])
        if chunk.get("service_tier"):
            self.response = self.response | {"service_tier": chunk["service_tier"]}
        if chunk.get("choices") and not self._plan.only_warms_cache:
            choice = chunk["choices"][0]
            details = (choice.get("extra_content") or {}).get("google") or {}
            queries = details.get("search_queries")
            if queries:
                self._announce_search(queries)
            else:
                self._details = details or self._details
            self._read_delta(choice.get("delta") or {}, (choice.get("logprobs") or {}).get("content") or [])
            self._finish_reason = choice.get("finish_reason") or self._finish_reason
            if self._finish_reason in FAILED_REASONS:
                raise UpstreamError(f"The upstream's generation failed, with finish reason '{self._finish_reason}'.")
        return self._output.take_events()

    def heartbeat(self) -> list[Json]:
        """Returns events that only say that the response is in progress, or none once it has ended.

        They hold the output so far, because OpenAI's Node SDK replaces its own copy with the one in the event.
        """
        if self.response["status"] != "in_progress":
            return []
        if self._started:
            self._output.emit("response.in_progress", response=self.response | {"output": self._output.so_far()})
        else:
            self._start()
        return self._output.take_events()

    def finish(self) -> list[Json]:
        """Completes the response, and returns the closing events.

        Tool calls go out only here, so that a client never runs one from a reply that then fails.
        """
        if self._plan.only_warms_cache:
            return self._end("completed")
        if self._plan.compacts:
            return self._finish_compaction()
        reason = None
        if self._finish_reason in _INCOMPLETE:
            reason = _INCOMPLETE[self._finish_reason]
        status = "incomplete" if reason else "completed"
        self._add_grounded_search()
        self._release_text()
        calls = self._calls.take()
        if not calls and not self._output.items and not reason:
            self._output.text("", [])
        if calls:
            self._hand_over_state()
        for call in calls:
            self._add_call(call)
        self._output.close(status)
        fields: Json = {}
        if reason:
            fields["incomplete_details"] = {"reason": reason}
        if self._details:
            fields["extra_content"] = {"google": self._details}
        return self._end(status, **fields)

    def fail(self, error: GatewayError) -> list[Json]:
        """Ends the response as failed, and returns the closing events."""
        self._start()
        if not self._plan.compacts:
            self._release_text()
        self._output.abandon()
        self._output.emit("error", **_error_fields(error))
        return self._end("failed", error=_response_error(error))

    def report(self, adjustments: Adjustments) -> None:
        """Notes an adjustment if a picture came in another format than the image tool asked for."""
        image_tool = self._plan.transcript.tools.painter
        if not image_tool:
            return
        wanted = image_tool.get("output_format") or "png"
        for item in self._output.items:
            if item.get("output_format") not in (None, wanted):
                adjustments.note("tools.image_generation.output_format", item["output_format"])

    def _start(self) -> None:
        """Writes the opening events, the first time that it is called."""
        if not self._started:
            self._started = True
            self._output.emit("response.created", response=self.response)
            self._output.emit("response.in_progress", response=self.response)

    def _end(self, status: str, **fields: object) -> list[Json]:
        """Sets the response's outcome, and returns the remaining events."""
        outcome = {"status": status, "output": self._output.items, "usage": self._usage.for_responses(), **fields}
        if status == "completed":
            outcome["completed_at"] = int(time.time())
        self.response = self.response | show_cost(outcome, self.cost)
        self._output.emit(f"response.{status}", response=self.response)
        return self._output.take_events()

    def _finish_compaction(self) -> list[Json]:
        """Ends the response with a compaction item that holds the model's summary.

        A client replaces its whole history with the item, so an empty or cut summary is a failure.
        """
        summary = "".join(said.text for said, _, _ in self._held).strip()
        if not summary or self._finish_reason in _INCOMPLETE:
            raise NoOutput(f"The model wrote no whole summary (finish reason '{self._finish_reason}').")
        self._output.whole_item("cmp", compaction_item(summary, self._plan.transcript.opening_instructions()))
        return self._end("completed")

    def _announce_search(self, queries: list[str]) -> None:
        """Writes a search as soon as Gemini reports it, unless text is being held until the end."""
        if not self.holds_text:
            self._has_search = True
            self._output.search({"type": "search", "query": queries[0], "queries": queries})

    def _add_grounded_search(self) -> None:
        """Writes the search that the grounding metadata describes, unless one was announced already."""
        grounding = self._details.get("grounding_metadata", {})
        queries = grounding.get("webSearchQueries") or []
        urls = [
            chunk["web"]["uri"] for chunk in grounding.get("groundingChunks") or () if "uri" in chunk.get("web", {})
        ]
        if self._has_search or not (queries or (urls and self._plan.may_search)):
            return
        action = {"type": "search", "query": queries[0] if queries else "", "queries": queries}
        if self._plan.includes(_SOURCES):
            action["sources"] = [{"type": "url", "url": url} for url in dict.fromkeys(urls)]
        self._output.search(action)

    def _read_delta(self, delta: Json, logprobs: list[Json]) -> None:
        said = read_said(delta)
        if said.thought and not self._plan.compacts:
            self._output.reasoning(said.thought)
        self._held.append((said, logprobs, delta.get("annotations") or []))
        if not self.holds_text:
            self._release_text()
        self._calls.add(delta)

    def _release_text(self) -> None:
        """Writes the text, refusals, citations and pictures that have been held back."""
        held = self._held
        self._held = []
        for said, logprobs, annotations in held:
            if said.text:
                self._output.text(said.text, [_token_logprobs(token) for token in logprobs])
            if said.refusal:
                self._output.refusal(said.refusal)
            for annotation in annotations:
                if "url_citation" in annotation:
                    self._output.cite(annotation["url_citation"])
            for url in said.pictures:
                self._add_picture(url)

    def _add_picture(self, url: str) -> None:
        """Writes an inline picture as an `image_generation_call`, and a linked one as Markdown."""
        if not url.startswith("data:"):
            self._output.text(f"![image]({url})", [])
            return
        self._hand_over_state()
        header, _, data = url.partition(",")
        item = {"type": "image_generation_call", "status": "completed", "result": data}
        made_as = header.removeprefix("data:image/").partition(";")[0]
        if made_as in _PICTURE_FORMATS:
            item["output_format"] = made_as
        self._output.whole_item("ig", item)

    def _hand_over_state(self) -> None:
        """Gives the client the records that the next turn needs, as `encrypted_content`."""
        if not self._sends_encrypted_content:
            return
        envelope = self._plan.transcript.baggage.pack()
        if envelope:
            self._output.encrypted_reasoning(envelope)

    def _add_call(self, call: Call) -> None:
        """Writes a chat tool call as the kind of item that its tool was declared for."""
        signature = carried_signature({"extra_content": call.extra_content})
        # Only Gemini's signatures go here. Another server's is among the carried records, which say whose it is.
        if self._sends_encrypted_content and signature and record_key(call.id):
            self._output.encrypted_reasoning(sealed(signature))
        tool = self._names.get(call.name) or ToolName(call.name)
        cut_off = self._finish_reason in _INCOMPLETE
        text = call.text or "{}"
        arguments = call.arguments(cut_off)
        if tool.is_built_in:
            if arguments is not None or not cut_off:
                self._add_built_in_call(tool.name, call.id or new_call_id(), arguments or {})
            return
        if tool.is_custom and arguments and isinstance(arguments.get(CUSTOM_INPUT), str):
            text = arguments[CUSTOM_INPUT]
        elif tool.is_custom:
            text = custom_input(call.text)
        kind = "custom_tool_call" if tool.is_custom else "function_call"
        item = {"type": kind, "call_id": call.id or new_call_id(), "name": tool.name, "namespace": tool.namespace}
        status = "incomplete" if cut_off and arguments is None else "completed"
        self._output.call(without_none(item), text, status)

    def _add_built_in_call(self, name: str, call_id: str, arguments: Json) -> None:
        if name == TOOL_SEARCH:
            self._output.whole_item("tsc", search_call(call_id, arguments))
            return
        tool = CLIENT_TOOLS[name]
        try:
            action = tool.read(arguments)
        except MISSHAPEN:
            message = f"The model called {tool.name} with arguments that do not fit it."
            raise UpstreamError(message, code="malformed_function_call") from None
        item = {"type": tool.call_type, "call_id": call_id, "status": "completed", tool.field: action}
        self._output.whole_item(tool.id_prefix, item)


def bare_failure(response: Json, error: GatewayError, sequence_number: int) -> list[Json]:
    """Returns the events that end a response as failed, with nothing of its request or its output."""
    failed = new_response(response["id"], response["created_at"], {}, stored=False)
    failed |= {"status": "failed", "error": _response_error(error)}
    return [
        {"type": "error", "sequence_number": sequence_number, **_error_fields(error)},
        {"type": "response.failed", "sequence_number": sequence_number + 1, "response": failed},
    ]


def _error_fields(error: GatewayError) -> Json:
    """Returns the fields of an `error` event, both flat and nested, because clients look in different places."""
    nested = error.for_openai()["error"]
    return {"code": error.code, "message": nested["message"], "param": error.param, "error": nested}


def _response_error(error: GatewayError) -> Json:
    """Returns the `error` of a failed response, whose code must be one of OpenAI's few.

    The `error` event before it has the exact code.
    """
    if error.status >= 500:
        code = "server_error"
    elif error.retryable:
        code = "rate_limit_exceeded"
    else:
        # Codex retries on a code that it does not know.
        code = "invalid_prompt"
    return {"code": code, "message": error.for_openai()["error"]["message"]}


def _token_logprobs(token: Json) -> Json:
    """Returns a token's log probabilities with the lists that Responses requires, and chat lets be null."""
    alternatives = [_with_bytes(other) for other in token.get("top_logprobs") or ()]
    return _with_bytes(token) | {"top_logprobs": alternatives}


def _with_bytes(token: Json) -> Json:
    return token | {"bytes": token.get("bytes") or list(token["token"].encode())}
