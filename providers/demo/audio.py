"""The demo's speech and transcripts. Each says that it is simulated."""

import wave
from pathlib import Path

from converters.jsonio import Json

# "This is simulated speech.", made with CMU Flite's `slt` voice and resampled to Gemini's 24 kHz.
_RECORDING = Path(__file__).with_name("speech.wav")
_SENTENCES = ("This is a simulated transcript.", "Start the gateway with a Gemini key to get a real one.")
_SECONDS_PER_WORD = 0.4
# A fifth of a second, in base64.
_CHARACTERS_PER_PIECE = 12_800
TRANSCRIPT = " ".join(_SENTENCES)


def speech(streamed: bool) -> tuple[str, bytes]:
    """Returns the recording's media type and bytes: a WAV file, or bare samples for a stream, as Gemini does."""
    if not streamed:
        return "audio/wav", _RECORDING.read_bytes()
    with wave.open(str(_RECORDING)) as file:
        return f"audio/l16;rate={file.getframerate()}", file.readframes(file.getnframes())


def speech_pieces(blob: Json) -> list[Json]:
    """Splits a blob of bare samples for a stream."""
    data = blob["data"]
    starts = range(0, len(data), _CHARACTERS_PER_PIECE)
    return [blob | {"data": data[start : start + _CHARACTERS_PER_PIECE]} for start in starts]


def transcript_parts(settings: Json) -> list[Json]:
    """Returns a part for each sentence, with word timestamps and a speaker of its own if the settings ask."""
    parts = []
    words_before = 0
    for number, sentence in enumerate(_SENTENCES, 1):
        heard: Json = {"text": sentence, "languageCode": "en"}
        words = sentence.split()
        if settings.get("wordTimestamp"):
            heard["words"] = [_timed(word, place) for place, word in enumerate(words, words_before)]
        if settings.get("diarization"):
            heard["speakerLabel"] = f"spk_{number}"
        parts.append({"audioTranscription": heard})
        words_before += len(words)
    return parts


def _timed(word: str, place: int) -> Json:
    start = place * _SECONDS_PER_WORD
    return {"word": word, "startOffset": f"{start:.1f}s", "endOffset": f"{start + _SECONDS_PER_WORD:.1f}s"}
