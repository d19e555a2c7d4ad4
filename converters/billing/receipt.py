"""Reads what one upstream call's reply says about its price."""

from dataclasses import dataclass, field
from typing import Any

from converters.billing.tokens import count_characters, rough_tokens
from converters.billing.usage import Usage
from converters.finish_reasons import FILTER_REASONS, block_reason_in, finish_reason_in
from converters.jsonio import Json

_TRAFFIC_TIERS = {"ON_DEMAND_FLEX": "flex", "ON_DEMAND_PRIORITY": "priority"}
_QUERY_FIELDS = {"webSearchQueries": "GOOGLE_SEARCH_WEB", "imageSearchQueries": "GOOGLE_SEARCH_IMAGE"}
_SOURCE_TOOLS = {"web": "search", "image": "search", "maps": "maps", "retrievedContext": "reading"}
_CALLED_TOOLS = {"GOOGLE_SEARCH_WEB": "search", "GOOGLE_SEARCH_IMAGE": "search", "GOOGLE_MAPS": "maps"}
_BILLING_FIELDS = frozenset({"finishReason", "groundingMetadata", "urlContextMetadata"})
# Speech is 25 tokens a second. That is 64,000 characters of base64, and as many tokens as 100 of text.
_SPEECH_BASE64_PER_CHARACTER = 640
_MOST_QUERIES = 1000
_MOST_DOLLARS = 10**6


def served_tier(counts: Json) -> str | None:
    """Returns the service tier that a `usageMetadata` names, if any. Vertex calls it the traffic type.

    It may be lower than the one asked for.
    """
    traffic = counts.get("trafficType")
    if traffic:
        return _TRAFFIC_TIERS.get(str(traffic), "standard")
    if "serviceTier" in counts:
        return str(counts["serviceTier"]).lower()
    return None


@dataclass(slots=True)
class Receipt:
    """Collects the facts that decide a call's price, from a whole reply or from each event of a stream."""

    model: str | None = None
    """The model that Gemini says served the call."""
    counts: Json = field(default_factory=dict)
    """Gemini's `usageMetadata`."""
    tools: set[str] = field(default_factory=set)
    """The built-in tools that ran: `search`, `maps`, and `reading` for those whose results are billed as input."""
    queries: set[tuple[str, str]] = field(default_factory=set)
    """Each distinct query, with its kind. A stream may repeat them."""
    stated_cost: float | None = None
    """What an OpenAI-compatible server says that it charged."""
    has_answer: bool = False
    filter_reason: str | None = None
    """The finish or block reason, if the upstream filtered the reply."""
    _is_finished: bool = False
    _uncounted_characters: int = 0

    @classmethod
    def of_gemini(cls, reply: Json) -> "Receipt":
        receipt = cls()
        receipt.read_gemini(reply)
        return receipt

    @classmethod
    def of_openai(cls, reply: Json) -> "Receipt":
        receipt = cls()
        receipt.read_openai(reply)
        return receipt

    @property
    def tier(self) -> str:
        return served_tier(self.counts) or "standard"

    def gemini_usage(self, streamed_request: Json | None = None) -> Usage:
        """Returns Gemini's counts. Given a stream's request, it estimates those that a cut stream lacks."""
        usage = Usage.from_gemini(self.counts)
        if streamed_request and self.has_answer and not self._is_finished:
            usage.prompt = usage.prompt or rough_tokens(count_characters(streamed_request))
            usage.completion = usage.completion or rough_tokens(self._uncounted_characters)
        return usage

    def read_gemini(self, event: Json) -> None:
        """Notes the counts, the model and the built-in tools in a Gemini reply or event."""
        counts = event.get("usageMetadata")
        if counts:
            # A last chunk can lack a count that earlier ones had.
            self.counts |= counts
        if self.model is None and event.get("modelVersion"):
            self.model = str(event["modelVersion"]).removeprefix("models/")
        if "promptFeedback" in event:
            self.filter_reason = block_reason_in(event["promptFeedback"] or {}) or self.filter_reason
        for candidate in event.get("candidates") or ():
            if not _BILLING_FIELDS.isdisjoint(candidate):
                self._read_candidate(candidate)
            for part in (candidate.get("content") or {}).get("parts") or ():
                self.has_answer = True
                if "candidatesTokenCount" not in self.counts:
                    self._uncounted_characters += _output_characters(part)
                if "codeExecutionResult" in part or "toolCall" in part:
                    self._read_tool_part(part)

    def read_openai(self, reply: Json) -> None:
        """Notes whether an OpenAI-format reply or chunk has an answer, and any cost that it states."""
        for choice in reply.get("choices") or ():
            self.has_answer = True
            if isinstance(choice, dict) and choice.get("finish_reason") == "content_filter":
                self.filter_reason = "content_filter"
        usage = reply.get("usage")
        if not usage:
            return
        cost = _dollars(usage.get("cost"))
        if cost is None:
            return
        # With the account's own provider key, OpenRouter's `cost` is only its fee.
        provider_cost = None
        details = usage.get("cost_details")
        if usage.get("is_byok") and isinstance(details, dict):
            provider_cost = _dollars(details.get("upstream_inference_cost"))
        self.stated_cost = cost + (provider_cost or 0)

    def _read_candidate(self, candidate: Json) -> None:
        if candidate.get("finishReason"):
            self._is_finished = True
            if finish_reason_in(candidate) in FILTER_REASONS:
                self.filter_reason = finish_reason_in(candidate)
        if candidate.get("groundingMetadata"):
            self._read_grounding(candidate["groundingMetadata"])
        if candidate.get("urlContextMetadata"):
            self.tools.add("reading")

    def _read_tool_part(self, part: Json) -> None:
        if "codeExecutionResult" in part:
            self.tools.add("reading")
        elif part.get("toolCall"):
            call = part["toolCall"]
            kind = str(call.get("toolType"))
            self.tools.add(_CALLED_TOOLS.get(kind, "reading"))
            if kind in _QUERY_FIELDS.values():
                self._add_queries(kind, (call.get("args") or {}).get("queries"))

    def _read_grounding(self, grounding: Json) -> None:
        for name, kind in _QUERY_FIELDS.items():
            self._add_queries(kind, grounding.get(name))
        for source in grounding.get("groundingChunks") or ():
            self.tools.update(tool for name, tool in _SOURCE_TOOLS.items() if name in source)

    def _add_queries(self, kind: str, queries: Any) -> None:
        if isinstance(queries, list) and len(self.queries) < _MOST_QUERIES:
            self.queries.update((kind, str(query)) for query in queries if query)


def _output_characters(part: Json) -> int:
    """Returns how much text has as many tokens as the part. Speech comes in many pieces, so its length counts."""
    blob = part.get("inlineData")
    if blob and str(blob.get("mimeType")).startswith("audio/"):
        return len(blob.get("data") or "") // _SPEECH_BASE64_PER_CHARACTER
    return count_characters(part)


def _dollars(value: Any) -> float | None:
    """Returns the value as an amount of money, or None if it is not a plausible one."""
    if type(value) in (int, float) and 0 <= value <= _MOST_DOLLARS:
        return float(value)
    return None
