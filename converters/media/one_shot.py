"""Reads the unstreamed Gemini replies behind images, speech and transcription."""

from dataclasses import dataclass

from converters.billing.usage import Usage
from converters.errors import InvalidRequest, NoOutput, UpstreamError
from converters.finish_reasons import Ending
from converters.jsonio import Json

_UNEXPLAINED = ("OTHER", "FINISH_REASON_UNSPECIFIED")


@dataclass
class Generated:
    """A reply that finished normally: its parts other than thoughts, its ending and its usage."""

    parts: list[Json]
    ending: Ending
    usage: Usage

    @property
    def text(self) -> str:
        return "".join(part.get("text", "") for part in self.parts)

    def blobs(self, kind: str) -> list[Json]:
        """Returns the inline media of one kind, such as `image`. If there is none, raises with Gemini's reason."""
        blobs = [part["inlineData"] for part in self.parts if "inlineData" in part]
        found = [blob for blob in blobs if blob["mimeType"].startswith(f"{kind}/") and blob["data"]]
        if found:
            return found
        message = f"Gemini returned no {kind}: {self.ending.explanation} {self.text[:1000]}"
        # Missing audio is a passing fault, and worth a retry. A model that declined to make a picture would again.
        failure = UpstreamError if kind == "audio" else NoOutput
        raise failure(message.strip(), code=f"no_{kind}")


def read_generated(reply: Json) -> Generated:
    """Reads a whole reply, and raises if it was filtered, failed or was cut off.

    These endpoints have no field to flag such a reply.
    """
    ending = Ending()
    ending.read_feedback(reply.get("promptFeedback") or {})
    candidate = (reply.get("candidates") or [{}])[0]
    if candidate.get("finishReason"):
        ending.read_candidate(candidate)
    parts = [part for part in (candidate.get("content") or {}).get("parts") or () if not part.get("thought")]
    has_output = any(map(_holds_output, parts))
    if ending.reason in _UNEXPLAINED and not has_output and not ending.block_reason:
        message = f"Gemini's generation failed: {ending.explanation}"
        raise UpstreamError(message, code=str(ending.reason).lower())
    reason = ending.finish_reason(has_output=has_output)
    if reason == "content_filter":
        raise InvalidRequest(
            f"Gemini's filter refused this: {ending.explanation}",
            code="content_policy_violation",
            quoting=ending.explanation,
        )
    if reason == "length":
        raise NoOutput(f"Gemini's output was cut off: {ending.explanation} Send less at a time.", code="max_tokens")
    if ending.reason != "STOP":
        message = f"Gemini stopped early, so its output may be incomplete: {ending.explanation}"
        raise NoOutput(message, code=str(ending.reason).lower())
    return Generated(parts, ending, Usage.from_gemini(reply.get("usageMetadata") or {}))


def _holds_output(part: Json) -> bool:
    return bool(part.get("text") or part.get("audioTranscription") or part.get("inlineData", {}).get("data"))
