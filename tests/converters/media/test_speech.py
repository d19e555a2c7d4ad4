import base64
import io
import math
from array import array
from typing import get_args, get_type_hints

import av
import pytest
from openai.types.audio import speech_create_params

from converters.adjustments import Adjustments
from converters.errors import UpstreamError
from converters.media.speech import MEDIA_TYPES, VOICES, Sound, encode, read_sound, translate_speech
from converters.media_types import detect_type
from tests.support.translation import refusal

SOUND = Sound(bytes(range(200)) * 20, 16000, 1)


def translate(**fields):
    return translate_speech({"input": "A", **fields}, Adjustments())


def blob(data, label):
    return {"mimeType": label, "data": base64.b64encode(data).decode()}


@pytest.mark.parametrize(("voice", "name"), [(None, "Kore"), ("Nova", "Leda"), ("Puck", "Puck"), ({"id": "V"}, "V")])
def test_voices(voice, name):
    config = translate(voice=voice)["generationConfig"]["speechConfig"]
    assert config["voiceConfig"]["prebuiltVoiceConfig"]["voiceName"] == name


@pytest.mark.parametrize(("voice", "name"), [({"id": "voice_1"}, "voice_1"), ("voicekey_Ab", "voicekey_Ab")])
def test_stored_voices(voice, name):
    assert translate(voice=voice)["generationConfig"]["speechConfig"]["voiceConfig"] == {"voice": name}


@pytest.mark.parametrize(("rate", "channels"), [(24000, 1), (22050, 2)])
@pytest.mark.parametrize(("form", "container"), [("opus", "ogg"), ("flac", "flac"), ("aac", "aac")])
def test_a_second_of_tone_decodes_as_one(form, container, rate, channels):
    tone = array("h", (round(9000 * math.sin(step // channels / 10)) for step in range(rate * channels)))
    with av.open(io.BytesIO(encode(Sound(tone.tobytes() + b"x", rate, channels), form))) as file:
        assert (file.format.name, file.streams.audio[0].codec_context.codec.canonical_name) == (container, form)
        resampler = av.AudioResampler("s16", rate=rate)
        frames = [plain for frame in file.decode(audio=0) for plain in resampler.resample(frame)]
    heard = array("h", b"".join(bytes(frame.planes[0])[: frame.samples * 2 * channels] for frame in frames))
    assert len(heard) == pytest.approx(len(tone), rel=0.05)
    assert math.hypot(*heard) == pytest.approx(math.hypot(*tone), rel=0.05)
    assert heard == tone or form != "flac"


def test_instructions_and_speed_are_style_and_never_spoken():
    [part] = translate(instructions="Whisper.", speed=2)["contents"][0]["parts"]
    assert part == {"text": "A", "speechMetadata": {"style": "Whisper. Speak at 2 times your usual speed."}}


def test_a_format_that_cannot_be_made():
    assert refusal(translate, response_format="midi") == "response_format"


@pytest.mark.parametrize(("form", "label"), [("wav", "audio/wav"), ("pcm", "audio/L16;codec=pcm;rate=16000")])
def test_sound_survives_writing_and_reading(form, label):
    assert read_sound([blob(encode(SOUND, form), label)]) == SOUND


def test_the_shortest_sound_is_still_a_file():
    assert detect_type(encode(Sound(b"ab", 24000, 2), "opus"), None) == "audio/ogg"


def test_mp3_is_real():
    assert detect_type(encode(SOUND, "mp3"), None) == "audio/mpeg"


@pytest.mark.parametrize(
    ("data", "label"),
    [(b"RIFF", "audio/wav"), (b"OggS", "audio/ogg"), (b"ab", "audio/l16;rate=0"), (b"ab", "audio/l16;channels=0")],
)
def test_other_audio_is_an_error(data, label):
    with pytest.raises(UpstreamError):
        read_sound([blob(data, label)])


def test_every_format_and_voice_of_the_sdk_is_served():
    formats = get_type_hints(speech_create_params.SpeechCreateParams)["response_format"]
    [voices] = [member for member in get_args(speech_create_params.Voice) if get_args(member)]
    assert (set(get_args(formats)), set(get_args(voices))) == (set(MEDIA_TYPES), set(VOICES))
