"""What each of Gemini's finish reasons means."""

from dataclasses import dataclass

from converters.errors import KeySuspended, NoOutput, UpstreamError
from converters.jsonio import Json

FILTER_REASONS = frozenset(
    {"SAFETY", "RECITATION", "LANGUAGE", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII", "ESCALATION"}
    | {"IMAGE_SAFETY", "IMAGE_PROHIBITED_CONTENT", "IMAGE_RECITATION", "MODEL_ARMOR"}
)
_FAILED = frozenset(
    {"MALFORMED_FUNCTION_CALL", "MALFORMED_RESPONSE", "UNEXPECTED_TOOL_CALL", "TOO_MANY_TOOL_CALLS"}
    | {"MISSING_THOUGHT_SIGNATURE"}
)
_ACCOUNT_RESTRICTED = "PUP_LIMITED_DISABLED"
# CONTINUATION reaches a client only when the gateway has made all the calls that it may to continue the reply.
_ORDINARY = {"STOP": "stop", "MAX_TOKENS": "length", "CONTINUATION": "length"}
# The values of the enum, for replies that were asked for as numbers.
_NUMBERED = {1: "STOP", 2: "MAX_TOKENS", 3: "SAFETY", 4: "RECITATION"}


def block_reason_in(feedback: Json) -> str | None:
    """Returns why a `promptFeedback` says that the prompt was blocked, or None if it was not."""
    reason: str | None = feedback.get("blockReason")
    # A server that writes out proto defaults gives the enum's zero, whose name differs on Vertex.
    if reason in ("BLOCK_REASON_UNSPECIFIED", "BLOCKED_REASON_UNSPECIFIED"):
        return None
    return reason


def finish_reason_in(candidate: Json) -> str | None:
    """Returns why a candidate ended, or None if it has not."""
    reason = candidate.get("finishReason")
    if not reason or reason == "FINISH_REASON_UNSPECIFIED":
        return None
    return _NUMBERED.get(reason) or str(reason)


@dataclass(slots=True)
class Ending:
    """How a Gemini reply ended: its finish or block reason, and the details that came with it."""

    reason: str | None = None
    message: str | None = None
    block_reason: str | None = None
    safety_ratings: list[Json] | None = None
    continuation_token: str | None = None

    def read_feedback(self, feedback: Json) -> None:
        """Reads a `promptFeedback`, which says why a prompt was blocked."""
        self.block_reason = block_reason_in(feedback) or self.block_reason
        self.message = feedback.get("blockReasonMessage") or self.message
        self.safety_ratings = feedback.get("safetyRatings") or self.safety_ratings

    def read_candidate(self, candidate: Json) -> None:
        """Reads a candidate that has a `finishReason`."""
        self.reason = finish_reason_in(candidate)
        self.message = candidate.get("finishMessage")
        self.safety_ratings = candidate.get("safetyRatings") or self.safety_ratings

    def finish_reason(self, has_output: bool) -> str:
        """Returns OpenAI's finish reason. Raises if the generation failed."""
        if self.block_reason or self.reason in FILTER_REASONS:
            return "content_filter"
        if self.reason is None:
            raise UpstreamError("Gemini's reply ended without a finish reason, so it is incomplete.", cause="cut_reply")
        if self.reason == "CONTINUATION" and not self.continuation_token:
            raise UpstreamError("Gemini paused a long reply and gave no token to continue it.")
        if self.reason == _ACCOUNT_RESTRICTED:
            message = f"Google has restricted the account behind this key: {self.explanation}"
            raise KeySuspended(message, code=self.reason.lower(), quoting=self.explanation)
        if self.reason in _ORDINARY:
            return _ORDINARY[self.reason]
        if has_output and self.reason not in _FAILED:
            return "stop"
        failure = UpstreamError if self.reason in _FAILED else NoOutput
        raise failure(f"Gemini's generation failed: {self.explanation}", code=self.reason.lower(), quoting=self.message)

    @property
    def is_doubtful(self) -> bool:
        """Whether Gemini stopped for a reason that OpenAI has no name for, and that may mean a cut-off reply."""
        return not self.block_reason and self.reason not in (None, *_ORDINARY, *FILTER_REASONS)

    @property
    def explanation(self) -> str:
        """Gemini's reason and message, for the text of an error."""
        return f"{self.block_reason or self.reason}. {self.message or ''}".strip()

    def details(self) -> Json:
        """Returns what Gemini said about the ending, for a choice's `extra_content`."""
        fields = (
            ("finish_reason", self.reason),
            ("finish_message", self.message),
            ("block_reason", self.block_reason),
            ("safety_ratings", self.safety_ratings),
        )
        return {name: value for name, value in fields if value}


def explain_filter(details: Json) -> str | None:
    """Says why Gemini filtered a reply, given `Ending.details`. Returns None if they hold no reason."""
    if details.get("block_reason"):
        words = f"Gemini blocked the prompt: {details['block_reason']}"
    elif details.get("finish_reason"):
        words = f"Gemini stopped the reply: {details['finish_reason']}"
    else:
        return None
    categories = [str(rating.get("category")) for rating in details.get("safety_ratings", ()) if rating.get("blocked")]
    if categories:
        words += f" ({', '.join(categories)})"
    return f"{words}. {details.get('finish_message', '')}".strip()
