"""Encodes 16-bit samples as an audio file, a piece at a time."""

import io
import struct
from dataclasses import dataclass
from typing import Protocol

SAMPLE_BYTES = 2
_MP3_KILOBITS = 96
_FEWEST_BYTES_TO_RESAMPLE = 256
_UNKNOWN_WAV_SIZE = 0xFFFFFFFF
_WAV_BYTES_AFTER_SIZE = 36
# FFmpeg would otherwise hold back its output, and in Ogg gather a second of sound for each page.
_PROMPT_OUTPUT = {"flush_packets": "1", "page_duration": "40000"}


@dataclass(frozen=True)
class Encoding:
    """The FFmpeg settings for one audio format."""

    container: str
    codec: str
    rate: int | None = None
    """For a codec that takes only certain rates."""
    bits_per_second: int = 0
    streams: bool = True
    """False if the file must wait for its end, which its header describes."""


EXTRA_ENCODINGS = {
    "opus": Encoding("ogg", "libopus", 48000, 48_000),
    "aac": Encoding("adts", "aac", 48000, 96_000),
    # libsndfile cannot read a FLAC file whose header lacks its length.
    "flac": Encoding("flac", "flac", streams=False),
}
"""The formats that need the `media` extra."""


class Encoder(Protocol):
    """Writes one audio file."""

    def encode(self, samples: bytes, is_last: bool) -> bytes:
        """Takes whole frames of samples, and returns the next bytes of the file, which may be none yet."""


def open_encoder(response_format: str, rate: int, channels: int) -> Encoder:
    """Returns an encoder for one of OpenAI's speech formats."""
    if response_format == "pcm":
        return _PcmEncoder()
    if response_format == "wav":
        return _WavEncoder(rate, channels)
    if response_format in EXTRA_ENCODINGS:
        return _FFmpegEncoder(EXTRA_ENCODINGS[response_format], rate, channels)
    return _Mp3Encoder(rate, channels)


class _PcmEncoder:
    def encode(self, samples: bytes, is_last: bool) -> bytes:
        return samples


class _WavEncoder:
    """If the first piece is not the last, the header has the largest sizes, which readers take as "to the end"."""

    def __init__(self, rate: int, channels: int) -> None:
        self._rate = rate
        self._channels = channels
        self._has_begun = False

    def encode(self, samples: bytes, is_last: bool) -> bytes:
        if self._has_begun:
            return samples
        self._has_begun = True
        if is_last:
            return self._header(_WAV_BYTES_AFTER_SIZE + len(samples), len(samples)) + samples
        return self._header(_UNKNOWN_WAV_SIZE, _UNKNOWN_WAV_SIZE) + samples

    def _header(self, file_size: int, data_size: int) -> bytes:
        frame_bytes = SAMPLE_BYTES * self._channels
        pcm = struct.pack("<HHIIHH", 1, self._channels, self._rate, self._rate * frame_bytes, frame_bytes, 16)
        start = struct.pack("<4sI4s4sI", b"RIFF", file_size, b"WAVE", b"fmt ", len(pcm))
        return start + pcm + struct.pack("<4sI", b"data", data_size)


class _Mp3Encoder:
    def __init__(self, rate: int, channels: int) -> None:
        import lameenc

        self._lame = lameenc.Encoder()
        self._lame.set_in_sample_rate(rate)
        self._lame.set_channels(channels)
        self._lame.set_bit_rate(_MP3_KILOBITS)
        self._lame.silence()

    def encode(self, samples: bytes, is_last: bool) -> bytes:
        encoded = self._lame.encode(samples)
        if is_last:
            encoded += self._lame.flush()
        return bytes(encoded)


class _FFmpegEncoder:
    def __init__(self, encoding: Encoding, rate: int, channels: int) -> None:
        import av

        self._streams = encoding.streams
        self._rate = rate
        self._frame_bytes = SAMPLE_BYTES * channels
        self._layout = "mono" if channels == 1 else "stereo"
        self._frames_written = 0
        self._output = io.BytesIO()
        self._file = av.open(self._output, "w", format=encoding.container, container_options=dict(_PROMPT_OUTPUT))
        stream = self._file.add_stream(encoding.codec, encoding.rate or rate, layout=self._layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = encoding.bits_per_second
        self._stream = stream

    def encode(self, samples: bytes, is_last: bool) -> bytes:
        if is_last:
            # The resampler gives nothing back for a handful of samples, which would leave the file empty.
            self._write(samples.ljust(_FEWEST_BYTES_TO_RESAMPLE - self._frames_written * self._frame_bytes, b"\0"))
            self._file.mux(self._stream.encode(None))
            self._file.close()
            return self._take_output()
        self._write(samples)
        return self._take_output() if self._streams else b""

    def _write(self, samples: bytes) -> None:
        import av

        if not samples:
            return
        frame = av.AudioFrame("s16", self._layout, len(samples) // self._frame_bytes)
        frame.planes[0].update(samples)
        frame.sample_rate = self._rate
        frame.pts = self._frames_written
        self._frames_written += frame.samples
        self._file.mux(self._stream.encode(frame))

    def _take_output(self) -> bytes:
        encoded = self._output.getvalue()
        self._output.seek(0)
        self._output.truncate()
        return encoded
