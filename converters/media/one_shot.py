"""Reads the Gemini replies behind images, speech and transcription, whole or streamed."""

from dataclasses import dataclass, replace

from converters.billing.usage import Usage
from converters.errors import GatewayError, InvalidRequest, NoOutput, UpstreamError
from converters.finish_reasons import Ending, finish_reason_in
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
        found = blobs_in(self.parts, kind)
        if not found:
            raise self.lack_of(kind)
        return found

    def lack_of(self, kind: str) -> GatewayError:
        """Returns the error for a reply that has no media of this kind, with whatever Gemini said instead."""
        message = f"Gemini returned no {kind}: {self.ending.explanation} {self.text[:1000]}"
        # Missing audio is a passing fault, and worth a retry. A model that declined to make a picture would again.
        failure = UpstreamError if kind == "audio" else NoOutput
        return failure(message.strip(), code=f"no_{kind}")


def blobs_in(parts: list[Json], kind: str) -> list[Json]:
    """Returns the inline media of one kind, such as `audio`, in these parts."""
    blobs = [part["inlineData"] for part in parts if "inlineData" in part]
    return [blob for blob in blobs if blob["mimeType"].startswith(f"{kind}/") and blob["data"]]


class GenerationReader:
    """Follows one reply through its events. It keeps no media, so a long stream takes no more memory."""

    def __init__(self) -> None:
        self._ending = Ending()
        self._counts: Json = {}
        self._parts_without_media: list[Json] = []
        self._has_output = False

    @property
    def has_ended(self) -> bool:
        """Whether Gemini has said how the reply ends."""
        return bool(self._ending.reason or self._ending.block_reason)

    def read(self, event: Json) -> list[Json]:
        """Reads an event or a whole reply, and returns its parts other than thoughts."""
        self._ending.read_feedback(event.get("promptFeedback") or {})
        self._counts |= event.get("usageMetadata") or {}
        candidate = (event.get("candidates") or [{}])[0]
        if finish_reason_in(candidate):
            self._ending.read_candidate(candidate)
        parts = [part for part in (candidate.get("content") or {}).get("parts") or () if not part.get("thought")]
        self._has_output = self._has_output or any(map(_holds_output, parts))
        self._parts_without_media += [part for part in parts if "inlineData" not in part]
        return parts

    def finish(self) -> Generated:
        """Returns the reply without its media. Raises if it was filtered, failed or was cut off.

        These endpoints have no field to flag such a reply.
        """
        ending = self._ending
        if ending.reason in _UNEXPLAINED and not self._has_output and not ending.block_reason:
            message = f"Gemini's generation failed: {ending.explanation}"
            raise UpstreamError(message, code=str(ending.reason).lower(), quoting=ending.message)
        reason = ending.finish_reason(has_output=self._has_output)
        if reason == "content_filter":
            raise InvalidRequest(
                f"Gemini's filter refused this: {ending.explanation}",
                code="content_policy_violation",
                quoting=ending.explanation,
                cause="filtered",
            )
        if reason == "length":
            message = f"Gemini's output was cut off: {ending.explanation} Send less at a time."
            raise NoOutput(message, code="max_tokens", quoting=ending.message)
        if ending.reason != "STOP":
            message = f"Gemini stopped early, so its output may be incomplete: {ending.explanation}"
            raise NoOutput(message, code=str(ending.reason).lower(), quoting=ending.message)
        return Generated(self._parts_without_media, ending, Usage.from_gemini(self._counts))


def read_generated(reply: Json) -> Generated:
    """Reads a whole reply, and raises if it was filtered, failed or was cut off."""
    reader = GenerationReader()
    parts = reader.read(reply)
    return replace(reader.finish(), parts=parts)


def _holds_output(part: Json) -> bool:
    return bool(part.get("text") or part.get("audioTranscription") or part.get("inlineData", {}).get("data"))
