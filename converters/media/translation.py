"""OpenAI's audio translations. A chat model translates the recording, or the timed segments of its transcript."""

from dataclasses import replace

from converters.errors import InvalidRequest, UpstreamError
from converters.jsonio import Json, dumps_text, parse_object
from converters.media.one_shot import Generated
from converters.media.transcription import Span
from converters.profiles import Profile

SEGMENTS_AT_ONCE = 100
_OF_RECORDING = "Translate what is said in this recording into English. Reply with the translation alone."
_OF_SEGMENTS = (
    "The values above are the subtitles of one recording, in order. Translate each into English. "
    "Reply with a JSON object that has the same keys."
)


def recording_body(audio: Json, request: Json, profile: Profile) -> Json:
    """Returns the Gemini request that translates a recording into English."""
    return _body(audio, _OF_RECORDING, request, profile)


def segments_body(segments: list[Span], request: Json, profile: Profile) -> Json:
    """Returns the Gemini request that translates segments into English, as a JSON object keyed by number."""
    texts = {str(number): segment.text for number, segment in enumerate(segments)}
    body = _body({"text": dumps_text(texts)}, _OF_SEGMENTS, request, profile)
    schema = {"type": "object", "additionalProperties": {"type": "string"}}
    body["generationConfig"] |= {"responseMimeType": "application/json", "responseJsonSchema": schema}
    return body


def read_segments(segments: list[Span], generated: Generated) -> list[Span]:
    """Returns the segments in English, at their own times. Raises a retryable error if one is missing."""
    translations = parse_object(generated.text) or {}
    texts = [translations.get(str(number)) for number in range(len(segments))]
    if not all(isinstance(text, str) for text in texts):
        raise UpstreamError("The model did not translate every segment.", code="incomplete_translation")
    pairs = zip(segments, texts, strict=True)
    return [replace(segment, text=" ".join(str(text).split())) for segment, text in pairs]


def _body(source: Json, instruction: str, request: Json, profile: Profile) -> Json:
    if profile.kind == "transcription":
        message = "A transcription model cannot translate. Name a chat model, or make one the 'default_model'."
        raise InvalidRequest(message, param="model", code="unsupported_endpoint")
    if request.get("prompt"):
        instruction += f"\nHints on style and spelling: {request['prompt']}"
    config = {"temperature": request["temperature"]} if request.get("temperature") else {}
    return {"contents": [{"role": "user", "parts": [source, {"text": instruction}]}], "generationConfig": config}
