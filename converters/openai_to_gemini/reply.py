"""Reads one Gemini reply, whole or streamed, into the pieces of one OpenAI choice."""

from collections.abc import Callable, Iterator

from converters.adjustments import Adjustments
from converters.billing.receipt import served_tier
from converters.billing.usage import OPENAI_TIERS, Usage
from converters.chat.content import code_as_text
from converters.chat.signatures import CallRecord, carrying, new_call_id, record_key
from converters.chat.stops import StopFilter
from converters.chat.text_filters import FenceFilter, FilterChain
from converters.chat.tools import CUSTOM_INPUT
from converters.finish_reasons import Ending, finish_reason_in
from converters.jsonio import Json, dumps_text
from converters.openai_to_gemini.answer_cap import AnswerCap
from converters.openai_to_gemini.citations import Grounding
from converters.openai_to_gemini.request import ANSWER_TEXT, ChatPlan
from converters.state.keys import picture_key

_BUILT_IN_PARTS = frozenset({"executableCode", "codeExecutionResult", "toolCall", "toolResponse"})
_METADATA = frozenset(
    {"continuationToken", "groundingMetadata", "urlContextMetadata", "citationMetadata", "logprobsResult"}
)
_CITABLE_CHARACTERS = 2**20


class ChoiceReader:
    """Translates Gemini's events into pieces: the `choices` entries of OpenAI's stream chunks.

    A long reply takes several upstream calls (hops), and one reader follows it through all of them.
    """

    def __init__(self, plan: ChatPlan, index: int, name_call: Callable[[], str] = new_call_id) -> None:
        self.ending = Ending()
        self.model: str | None = None
        self.has_output = False
        self.stopped = False
        """Whether the gateway has ended the reply: at a stop sequence of its own, or at the cap on the answer."""
        self.service_tier: str | None = None
        """The tier that served, in OpenAI's words, if Gemini has said."""
        self._plan = plan
        self._index = index
        self._name_call = name_call
        self._stops = StopFilter(plan.extra_stops) if plan.extra_stops else None
        self._fence = FenceFilter() if plan.wants_json else None
        self._filters = FilterChain([self._stops, self._fence]) if self._stops or self._fence else None
        self._cap = AnswerCap(plan.answer_cap) if plan.answer_cap else None
        self._grounding = Grounding()
        self._has_thought = False
        self._started = False
        self._counts: Json = {}
        self._text: list[str] = []
        self._text_length = 0
        self._text_signature: str | None = None
        self._calls: list[tuple[str, CallRecord]] = []
        self._unsaved: dict[str, CallRecord] = {}
        self._built_in_parts: list[Json] = []
        self._images = 0
        self._extras: Json = {}

    @property
    def usage(self) -> Usage:
        """The counts of the current hop."""
        return Usage.from_gemini(self._counts)

    def assume_usage(self, usage: Usage) -> None:
        """Sets the prompt and output counts of the current hop, in place of Gemini's own."""
        self._counts = self._counts | {"promptTokenCount": usage.prompt, "candidatesTokenCount": usage.completion}

    def begin_hop(self) -> None:
        """Resets the ending and the counts, before a call that continues the reply."""
        self.ending = Ending()
        self._counts = {}
        self.service_tier = None
        self._grounding.begin_hop(self._text_length)

    def report(self, adjustments: Adjustments) -> None:
        """Notes what the finished reply does not show by itself."""
        if self._fence and self._fence.removed:
            adjustments.note("response_format", "fence_removed")
        if self.ending.is_doubtful and not self.stopped:
            adjustments.note("finish_reason", str(self.ending.reason).lower())
        asked = OPENAI_TIERS.get(self._plan.body.get("serviceTier", ""))
        if asked and self.service_tier not in (None, asked):
            adjustments.note("service_tier", f"served_as:{self.service_tier}")

    def text_record(self) -> tuple[str, CallRecord] | None:
        """Returns the text of a finished reply and the record to store under it.

        Returns None if the reply has calls, or has neither a signature nor thoughts.
        """
        if self._calls or not (self._text_signature or self._has_thought):
            return None
        record: CallRecord = {}
        if self._text_signature:
            record["signature"] = self._text_signature
        return "".join(self._text), record

    def take_records(self) -> dict[str, CallRecord]:
        """Hands over the new records. They must be stored before the pieces returned so far are sent."""
        records = self._unsaved
        self._unsaved = {}
        return records

    def feed(self, event: Json) -> list[Json]:
        """Reads one event, and returns the pieces that can be sent for it."""
        counts = event.get("usageMetadata")
        if counts:
            # A last chunk can lack a count that earlier ones had.
            self._counts |= counts
            if "serviceTier" in counts or "trafficType" in counts:
                self.service_tier = OPENAI_TIERS.get(served_tier(self._counts) or "")
        self.model = self.model or event.get("modelVersion")
        if event.get("promptFeedback"):
            self.ending.read_feedback(event["promptFeedback"])
        candidates = event.get("candidates")
        if self.stopped or not candidates:
            return []
        candidate = candidates[0]
        parts = (candidate.get("content") or {}).get("parts") or []
        if self._cap:
            parts = self._cap.apply(parts, (counts or {}).get("candidatesTokenCount"))
            self.stopped = self._cap.reached
        pieces = []
        for part in parts:
            delta = self._delta(part)
            if delta:
                pieces.append(self._piece(delta))
            elif queries := _search_queries(part):
                pieces.append(self._piece({}) | {"extra_content": {"google": {"search_queries": queries}}})
            if self._stops and self._stops.stopped:
                self.stopped = True
                break
        if finish_reason_in(candidate):
            self.ending.read_candidate(candidate)
        elif pieces:
            # Output can follow a finish reason, and then it needs one of its own.
            self.ending.reason = None
        if not _METADATA.isdisjoint(candidate):
            self._read_metadata(candidate, pieces)
        return pieces

    def finish_reason(self) -> str:
        """Returns OpenAI's finish reason. Raises if the generation failed."""
        if self._cap and self._cap.reached and not (self._stops and self._stops.stopped):
            return "length"
        reason = "stop" if self.stopped else self.ending.finish_reason(self.has_output)
        if reason == "stop" and self._calls:
            return "function_call" if self._plan.legacy_call_id else "tool_calls"
        return reason

    def finish(self) -> list[Json]:
        """Returns the last pieces: any held text, citations and signature, and then the finish reason."""
        reason = self.finish_reason()
        delta = self._content(self._filters.flush()) if self._filters else {}
        grounding = self._grounding.metadata()
        if grounding:
            self._extras["grounding_metadata"] = grounding
            delta["annotations"] = self._grounding.annotations("".join(self._text))
        if self._text_signature:
            delta["extra_content"] = carrying(self._text_signature)
        if self._built_in_parts and self._calls:
            key, record = self._calls[-1]
            self._unsaved[key] = record | {"after": self._built_in_parts}
        pieces = []
        if delta or not self._started:
            pieces.append(self._piece(delta or {"content": ""}))
        details = {"google": self.ending.details() | self._extras}
        last = {"index": self._index, "delta": {}, "finish_reason": reason, "extra_content": details}
        if self._stops:
            last |= self._stops.ending
        return [*pieces, last]

    def _piece(self, delta: Json) -> Json:
        if not self._started:
            self._started = True
            delta = {"role": "assistant", **delta}
        return {"index": self._index, "delta": delta, "finish_reason": None}

    def _delta(self, part: Json) -> Json:
        """Translates one part into a delta, which is empty if there is nothing to show."""
        if "text" in part:
            return self._thought(part["text"]) if part.get("thought") else self._answer(part)
        if "functionCall" in part:
            return self._call(part)
        if "inlineData" in part:
            return {} if part.get("thought") else self._media(part)
        if "audioTranscription" in part:
            return self._content(part["audioTranscription"].get("text", ""))
        if _BUILT_IN_PARTS.isdisjoint(part):
            return {}
        self._built_in_parts.append(part)
        code = code_as_text(part)
        if not code:
            return {}
        if self._plan.wants_json:
            return {"reasoning_content": code}
        held_text = self._stops.flush() if self._stops else ""
        return self._content(held_text + code)

    def _thought(self, text: str) -> Json:
        if text and not isinstance(text, str):
            raise TypeError("a thought is not a string")
        self._has_thought = True
        return {"reasoning_content": text} if text else {}

    def _answer(self, part: Json) -> Json:
        self._text_signature = part.get("thoughtSignature") or self._text_signature
        if not self._filters:
            return self._content(part["text"])
        # Text that a filter holds back is output too.
        self.has_output = self.has_output or bool(part["text"])
        return self._content(self._filters.feed(part["text"]))

    def _content(self, text: str) -> Json:
        """Returns the delta for some visible text, and keeps the text for citations and `text_record`."""
        if not text:
            return {}
        if not isinstance(text, str):
            raise TypeError("text is not a string")
        self.has_output = True
        if self._text_length < _CITABLE_CHARACTERS:
            self._text.append(text)
            self._text_length += len(text)
        return {"content": text}

    def _call(self, part: Json) -> Json:
        """Returns the delta for a function call. A call that stands in for `response_format` becomes text."""
        plan = self._plan
        call = part["functionCall"]
        arguments = call.get("args") or {}
        if call["name"] == plan.answer_function:
            if plan.answer_is_text:
                return self._content(_text_argument(arguments, ANSWER_TEXT))
            return self._content(dumps_text(arguments))
        if plan.single_call and self._calls:
            return {}
        self.has_output = True
        name = plan.toolbox.client_names.get(call["name"], call["name"])
        call_id = plan.legacy_call_id or self._name_call()
        self._remember(call_id, part)
        if plan.legacy_call_id:
            return {"function_call": {"name": name, "arguments": dumps_text(arguments)}}
        made: Json = {"index": len(self._calls) - 1, "id": call_id}
        if name in plan.toolbox.custom:
            text = _text_argument(arguments, CUSTOM_INPUT)
            made |= {"type": "custom", "custom": {"name": name, "input": text}}
        else:
            made |= {"type": "function", "function": {"name": name, "arguments": dumps_text(arguments)}}
        signature = part.get("thoughtSignature")
        if signature:
            made["extra_content"] = carrying(signature)
        return {"tool_calls": [made]}

    def _remember(self, call_id: str, part: Json) -> None:
        """Makes the record of what Gemini will want back with this call in the next request."""
        key = record_key(call_id) or call_id
        step = key  # All the calls of a reply are marked with the key of the first.
        if self._calls:
            step, _ = self._calls[0]
        record: CallRecord = {"step": step}
        if part["functionCall"].get("id"):
            record["id"] = part["functionCall"]["id"]
        if part.get("thoughtSignature"):
            record["signature"] = part["thoughtSignature"]
        if self._built_in_parts:
            record["before"] = self._built_in_parts
            self._built_in_parts = []
        self._calls.append((key, record))
        self._unsaved[key] = record

    def _media(self, part: Json) -> Json:
        """Returns the delta for a picture. Other media is kept for the last piece's `extra_content`."""
        self.has_output = True
        blob = part["inlineData"]
        if not blob["mimeType"].startswith("image/"):
            self._extras.setdefault("inline_data", []).append(blob)
            return {}
        url = f"data:{blob['mimeType']};base64,{blob['data']}"
        image = {"index": self._images, "type": "image_url", "image_url": {"url": url}}
        signature = part.get("thoughtSignature")
        if signature:
            image["extra_content"] = carrying(signature)
            self._unsaved[picture_key(url)] = {"signature": signature}
        self._images += 1
        return {"images": [image]}

    def _read_metadata(self, candidate: Json, pieces: list[Json]) -> None:
        if candidate.get("continuationToken"):
            self.ending.continuation_token = candidate["continuationToken"]
        if candidate.get("groundingMetadata"):
            self._grounding.add(candidate["groundingMetadata"])
        for name, shown in (("urlContextMetadata", "url_context_metadata"), ("citationMetadata", "citation_metadata")):
            if candidate.get(name):
                self._extras[shown] = candidate[name]
        if pieces and candidate.get("logprobsResult"):
            pieces[-1]["logprobs"] = {"content": _logprobs(candidate["logprobsResult"]), "refusal": None}


def _text_argument(arguments: Json, name: str) -> str:
    """Returns the named argument if it is a string, or else all the arguments as JSON, so that nothing is lost."""
    text = arguments.get(name)
    if isinstance(text, str):
        return text
    return dumps_text(arguments)


def _search_queries(part: Json) -> list[str]:
    """Returns the queries of a part that announces a search, as Gemini does when it also has functions."""
    call = part.get("toolCall") or {}
    if "SEARCH" not in call.get("toolType", ""):
        return []
    arguments = call.get("args") or {}
    return arguments.get("queries") or []


def _logprobs(result: Json) -> list[Json]:
    def entry(candidate: Json) -> Json:
        token = candidate.get("token", "")
        return {"token": token, "logprob": candidate.get("logProbability", 0.0), "bytes": list(token.encode())}

    tops: Iterator[Json] = iter(result.get("topCandidates") or ())
    return [
        entry(chosen) | {"top_logprobs": [entry(other) for other in next(tops, {}).get("candidates", ())]}
        for chosen in result.get("chosenCandidates") or ()
    ]
