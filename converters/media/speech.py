"""Translates OpenAI's text-to-speech requests for Gemini's speech models, and encodes the audio."""

import io
import re
import wave
from dataclasses import dataclass

import pybase64

from converters.adjustments import Adjustments
from converters.chat.fields import HARMLESS_FIELDS
from converters.errors import InvalidRequest, UpstreamError
from converters.jsonio import Json
from converters.media.encoders import SAMPLE_BYTES, Encoder, open_encoder
from converters.wire.openai import SpeechRequest

MEDIA_TYPES = {
    "mp3": "audio/mpeg",
    "wav": "audio/wav",
    "pcm": "audio/pcm",
    "opus": "audio/ogg",
    "flac": "audio/flac",
    "aac": "audio/aac",
}
VOICES = {
    "alloy": "Kore",
    "ash": "Orus",
    "ballad": "Algieba",
    "cedar": "Iapetus",
    "coral": "Aoede",
    "echo": "Charon",
    "fable": "Puck",
    "marin": "Despina",
    "nova": "Leda",
    "onyx": "Algenib",
    "sage": "Sulafat",
    "shimmer": "Zephyr",
    "verse": "Fenrir",
}
_STORED_VOICE_PREFIXES = ("voice_", "voicekey_")
_USUAL_RATE = 24000
_HIGHEST_RATE = 384_000


@dataclass
class Sound:
    """Uncompressed PCM audio."""

    samples: bytes
    """16-bit, little-endian."""
    rate: int
    channels: int


def media_type_of(response_format: str) -> str:
    """Returns the media type of a format. Raises for one that cannot be made."""
    if response_format not in MEDIA_TYPES:
        message = f"'response_format' must be one of: {', '.join(MEDIA_TYPES)}."
        raise InvalidRequest(message, param="response_format", code="unsupported_value")
    return MEDIA_TYPES[response_format]


def translate_speech(request: Json, adjustments: Adjustments) -> Json:
    """Returns the Gemini request that speaks the input. Instructions and speed become its style."""
    media_type_of(request.get("response_format") or "mp3")
    adjustments.drop_others(request, SpeechRequest.__annotations__, HARMLESS_FIELDS)
    style = request.get("instructions") or ""
    if request.get("speed") not in (None, 1):
        adjustments.note("speed", "asked_for_as_style")
        style = f"{style} Speak at {request['speed']:g} times your usual speed.".strip()
    part: Json = {"text": request["input"]}
    if style:
        part["speechMetadata"] = {"style": style}
    speech = {"voiceConfig": _voice_config(request.get("voice") or "alloy", adjustments)}
    config = {"responseModalities": ["AUDIO"], "speechConfig": speech}
    return {"contents": [{"role": "user", "parts": [part]}], "generationConfig": config}


def _voice_config(voice: str | Json, adjustments: Adjustments) -> Json:
    name = voice if isinstance(voice, str) else voice["id"]
    if name.startswith(_STORED_VOICE_PREFIXES):
        return {"voice": name}
    if name.lower() in VOICES:
        name = VOICES[name.lower()]
        adjustments.note("voice", name)
    return {"prebuiltVoiceConfig": {"voiceName": name}}


def read_sound(blobs: list[Json]) -> Sound:
    """Joins Gemini's audio into one sound. It comes as WAV files or bare samples, depending on the model."""
    pieces = [_read_blob(blob) for blob in blobs]
    for piece in pieces:
        _require_playable(piece, pieces[0])
    sound = Sound(b"".join(piece.samples for piece in pieces), pieces[0].rate, pieces[0].channels)
    if len(sound.samples) < SAMPLE_BYTES * sound.channels:
        raise UpstreamError("Gemini returned audio with no samples.", code="no_audio")
    return sound


def _require_playable(piece: Sound, first: Sound) -> None:
    if not 0 < piece.rate <= _HIGHEST_RATE or piece.channels not in (1, 2):
        raise UpstreamError("Gemini returned audio with an impossible rate or number of channels.")
    if (piece.rate, piece.channels) != (first.rate, first.channels):
        raise UpstreamError("Gemini changed the rate or the number of channels in the middle of its audio.")


def _read_blob(blob: Json) -> Sound:
    data = pybase64.b64decode(blob["data"])
    label = blob["mimeType"].lower()
    if data.startswith(b"RIFF"):
        try:
            with wave.open(io.BytesIO(data)) as file:
                if file.getsampwidth() == SAMPLE_BYTES:
                    return Sound(file.readframes(file.getnframes()), file.getframerate(), file.getnchannels())
        except (wave.Error, EOFError):
            pass
    elif "l16" in label or "pcm" in label:
        stated = dict(re.findall(r"(rate|channels)=(\d+)", label))
        return Sound(data, int(stated.get("rate", _USUAL_RATE)), int(stated.get("channels", 1)))
    raise UpstreamError(f"Gemini returned audio that is not 16-bit PCM ({label}).")


def note_unusual_pcm(sound: Sound, adjustments: Adjustments) -> None:
    """Reports samples that are not 24 kHz mono, which OpenAI's clients take all bare samples to be."""
    if (sound.rate, sound.channels) != (_USUAL_RATE, 1):
        adjustments.note("response_format", f"pcm:{sound.rate}Hz:{sound.channels}ch")


def encode(sound: Sound, response_format: str) -> bytes:
    """Encodes the sound as a file of the given format. This is slow work, to be kept off the event loop."""
    return open_encoder(response_format, sound.rate, sound.channels).encode(_whole_frames(sound), is_last=True)


class SpeechFile:
    """Turns the pieces of Gemini's audio into the pieces of one file."""

    def __init__(self, response_format: str, adjustments: Adjustments) -> None:
        self._format = response_format
        self._adjustments = adjustments
        self._waiting: Sound | None = None
        """The samples that are not encoded yet. A piece may end in the middle of a frame."""
        self._encoder: Encoder | None = None

    def add(self, blobs: list[Json]) -> None:
        """Takes in more of Gemini's audio."""
        for piece in map(_read_blob, blobs):
            _require_playable(piece, self._waiting or piece)
            if self._waiting:
                self._waiting.samples += piece.samples
                continue
            self._waiting = piece
            if self._format == "pcm":
                note_unusual_pcm(piece, self._adjustments)

    def encode(self, is_last: bool) -> bytes:
        """Returns the file's next bytes, if there are any yet. This is slow work, to be kept off the event loop."""
        samples = self._take_samples()
        if not samples and not is_last:
            return b""
        if self._encoder is None:
            if not (self._waiting and samples):
                raise UpstreamError("Gemini returned audio with no samples.", code="no_audio")
            self._encoder = open_encoder(self._format, self._waiting.rate, self._waiting.channels)
        return self._encoder.encode(samples, is_last)

    def _take_samples(self) -> bytes:
        if self._waiting is None:
            return b""
        samples = _whole_frames(self._waiting)
        self._waiting.samples = self._waiting.samples[len(samples) :]
        return samples


def _whole_frames(sound: Sound) -> bytes:
    """Returns the samples without an incomplete frame at their end."""
    spare = len(sound.samples) % (SAMPLE_BYTES * sound.channels)
    return sound.samples[: len(sound.samples) - spare]


def delta_event(audio: bytes) -> Json:
    """Returns the event that carries a piece of the file."""
    return {"type": "speech.audio.delta", "audio": pybase64.b64encode_as_string(audio)}
