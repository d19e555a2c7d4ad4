"""Translates OpenAI's text-to-speech requests for Gemini's speech models, and encodes the audio."""

import base64
import io
import re
import wave
from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.chat.fields import HARMLESS_FIELDS
from converters.errors import InvalidRequest, UpstreamError
from converters.jsonio import Json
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
_SAMPLE_BYTES = 2
_MP3_KILOBITS = 96
_FEWEST_BYTES_TO_RESAMPLE = 256


@dataclass(frozen=True)
class Encoding:
    """The FFmpeg settings for one audio format."""

    container: str
    codec: str
    rate: int | None = None
    """For a codec that takes only certain rates."""
    bits_per_second: int = 0


EXTRA_ENCODINGS = {
    "opus": Encoding("ogg", "libopus", 48000, 48_000),
    "aac": Encoding("adts", "aac", 48000, 96_000),
    "flac": Encoding("flac", "flac"),
}
"""The formats that need the `media` extra."""


@dataclass
class Sound:
    """Uncompressed PCM audio."""

    samples: bytes
    """16-bit, little-endian."""
    rate: int
    channels: int


def translate_speech(request: Json, adjustments: Adjustments) -> Json:
    """Returns the Gemini request that speaks the input. Instructions and speed become its style."""
    if (request.get("response_format") or "mp3") not in MEDIA_TYPES:
        message = f"'response_format' must be one of: {', '.join(MEDIA_TYPES)}."
        raise InvalidRequest(message, param="response_format", code="unsupported_value")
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
    if not pieces[0].rate or pieces[0].channels not in (1, 2):
        raise UpstreamError("Gemini returned audio with an impossible rate or number of channels.")
    sound = Sound(b"".join(piece.samples for piece in pieces), pieces[0].rate, pieces[0].channels)
    if len(sound.samples) < _SAMPLE_BYTES * sound.channels:
        raise UpstreamError("Gemini returned audio with no samples.", code="no_audio")
    return sound


def _read_blob(blob: Json) -> Sound:
    data = base64.b64decode(blob["data"])
    label = blob["mimeType"].lower()
    if data.startswith(b"RIFF"):
        try:
            with wave.open(io.BytesIO(data)) as file:
                if file.getsampwidth() == _SAMPLE_BYTES:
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
    if response_format == "pcm":
        return sound.samples
    if response_format in EXTRA_ENCODINGS:
        return _with_ffmpeg(sound, EXTRA_ENCODINGS[response_format])
    if response_format == "wav":
        return _wav(sound)
    return _mp3(sound)


def _wav(sound: Sound) -> bytes:
    output = io.BytesIO()
    with wave.open(output, "wb") as file:
        file.setparams((sound.channels, _SAMPLE_BYTES, sound.rate, 0, "NONE", ""))
        file.writeframes(sound.samples)
    return output.getvalue()


def _mp3(sound: Sound) -> bytes:
    import lameenc

    encoder = lameenc.Encoder()
    encoder.set_in_sample_rate(sound.rate)
    encoder.set_channels(sound.channels)
    encoder.set_bit_rate(_MP3_KILOBITS)
    encoder.silence()
    return bytes(encoder.encode(_whole_frames(sound)) + encoder.flush())


def _with_ffmpeg(sound: Sound, encoding: Encoding) -> bytes:
    import av

    # The resampler gives nothing back for a handful of samples, which would leave the file empty.
    samples = _whole_frames(sound).ljust(_FEWEST_BYTES_TO_RESAMPLE, b"\0")
    layout = "mono" if sound.channels == 1 else "stereo"
    frame = av.AudioFrame("s16", layout, len(samples) // (_SAMPLE_BYTES * sound.channels))
    frame.planes[0].update(samples)
    frame.sample_rate = sound.rate
    frame.pts = 0
    output = io.BytesIO()
    with av.open(output, "w", format=encoding.container) as file:
        stream = file.add_stream(encoding.codec, encoding.rate or sound.rate, layout=layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = encoding.bits_per_second
        file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
    return output.getvalue()


def _whole_frames(sound: Sound) -> bytes:
    """Returns the samples without an incomplete frame at their end."""
    spare = len(sound.samples) % (_SAMPLE_BYTES * sound.channels)
    return sound.samples[: len(sound.samples) - spare]
