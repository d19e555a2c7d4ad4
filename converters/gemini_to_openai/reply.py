"""Reads an OpenAI chat reply, whole or streamed, into Gemini's events."""

from collections import defaultdict
from dataclasses import dataclass, field

from converters.billing.usage import GEMINI_TIERS, Usage
from converters.chat.completion import PendingCalls, as_chunk, read_said
from converters.chat.fields import UNKNOWN_FINISH_REASON
from converters.gemini_to_openai.request import OpenAIPlan
from converters.jsonio import Json, without_none

_FINISH_REASONS = {
    "stop": "STOP",
    "tool_calls": "STOP",
    "function_call": "STOP",
    "length": "MAX_TOKENS",
    "content_filter": "SAFETY",
}


@dataclass
class _Choice:
    calls: PendingCalls = field(default_factory=PendingCalls)
    finish_reason: str | None = None
    refused: bool = False
    logprobs: list[Json] = field(default_factory=list)


class CandidateReader:
    """Translates an OpenAI reply's chunks into Gemini's events.

    Text goes out as it comes. Calls go out whole, in the last event, with the finish reasons and the usage.
    """

    def __init__(self, plan: OpenAIPlan) -> None:
        self._plan = plan
        self._choices: dict[int, _Choice] = defaultdict(_Choice)
        self._identity: Json = {}
        self._usage: Json | None = None
        self._tier: str | None = None

    def feed(self, chunk: Json) -> list[Json]:
        """Reads a chunk, and returns an event with its text, thoughts and pictures, if it has any."""
        if not self._identity and chunk.get("choices"):
            self._identity = without_none({"modelVersion": chunk.get("model"), "responseId": chunk.get("id")})
        self._usage = chunk.get("usage") or self._usage
        self._tier = GEMINI_TIERS.get(chunk.get("service_tier") or "") or self._tier
        pieces = ((choice.get("index", 0), self._parts(choice)) for choice in chunk.get("choices") or ())
        candidates = [_candidate(index, parts) for index, parts in pieces if parts]
        return [{"candidates": candidates, **self._identity}] if candidates else []

    def finish(self) -> Json:
        """Returns the last event, with the calls, the finish reasons and the usage."""
        candidates = [self._last_candidate(index, choice) for index, choice in sorted(self._choices.items())]
        event: Json = {"candidates": candidates}
        if self._usage:
            counts = Usage.from_openai(self._usage).for_gemini()
            event["usageMetadata"] = counts | without_none({"serviceTier": self._tier})
        return event | self._identity

    def whole(self, completion: Json) -> Json:
        """Translates a reply that was not streamed."""
        earlier = {}
        for event in self.feed(as_chunk(completion)):
            for candidate in event["candidates"]:
                earlier[candidate["index"]] = candidate["content"]["parts"]
        reply = self.finish()
        for candidate in reply["candidates"]:
            calls = [part for part in candidate["content"]["parts"] if "text" not in part]
            parts = earlier.get(candidate["index"], []) + calls
            candidate["content"]["parts"] = parts or [{"text": ""}]
        return reply

    def _parts(self, piece: Json) -> list[Json]:
        """Returns the parts of a choice's delta that can go out at once, and keeps the rest for the end."""
        choice = self._choices[piece.get("index", 0)]
        delta = piece.get("delta") or {}
        choice.finish_reason = piece.get(UNKNOWN_FINISH_REASON) or piece.get("finish_reason") or choice.finish_reason
        choice.logprobs += (piece.get("logprobs") or {}).get("content") or ()
        choice.calls.add(delta)
        said = read_said(delta)
        choice.refused = choice.refused or bool(said.refusal)
        parts: list[Json] = [{"text": text} for text in (said.text, said.refusal) if text]
        if self._plan.include_thoughts and said.thought:
            parts.insert(0, {"text": said.thought, "thought": True})
        return parts + [_picture(url) for url in said.pictures]

    def _last_candidate(self, index: int, choice: _Choice) -> Json:
        """Returns a choice's calls and finish reason. The first call carries the envelope of records."""
        ending: Json = {"finishReason": _FINISH_REASONS.get(choice.finish_reason or "", "OTHER")}
        if choice.refused:
            ending = {"finishReason": "SAFETY", "finishMessage": "The model refused to answer."}
        parts: list[Json] = []
        for call in choice.calls.take():
            arguments = call.arguments(cut_off=choice.finish_reason == "length")
            if arguments is not None:
                name = self._plan.client_names.get(call.name, call.name)
                parts.append({"functionCall": without_none({"id": call.id or None, "name": name, "args": arguments})})
            elif ending["finishReason"] != "MAX_TOKENS":
                message = f"The arguments for {call.name} are not a JSON object: {call.text}"
                ending = {"finishReason": "MALFORMED_FUNCTION_CALL", "finishMessage": message}
        if parts:
            envelope = self._plan.baggage.pack()
            if envelope:
                parts[0]["thoughtSignature"] = envelope
        if choice.logprobs:
            ending["logprobsResult"] = _logprobs_result(choice.logprobs)
        return _candidate(index, parts or [{"text": ""}]) | ending


def _candidate(index: int, parts: list[Json]) -> Json:
    return {"index": index, "content": {"role": "model", "parts": parts}}


def _picture(url: str) -> Json:
    if not url.startswith("data:"):
        return {"fileData": {"fileUri": url}}
    header, _, data = url.partition(",")
    return {"inlineData": {"mimeType": header[5:].partition(";")[0], "data": data}}


def _logprobs_result(tokens: list[Json]) -> Json:
    def entry(token: Json) -> Json:
        return {"token": token["token"], "logProbability": token["logprob"]}

    tops = [{"candidates": [entry(other) for other in token.get("top_logprobs") or ()]} for token in tokens]
    return {"chosenCandidates": [entry(token) for token in tokens], "topCandidates": tops}
