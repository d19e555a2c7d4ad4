import base64

import pytest

from converters.adjustments import Adjustments
from converters.errors import UpstreamError
from converters.media_types import detect_type
from converters.openai_to_gemini.speech import Sound, encode, read_sound, translate_speech
from tests.converters.helpers import refusal

SOUND = Sound(bytes(range(200)) * 20, 16000, 1)


def translate(**fields):
    return translate_speech({"input": "A", **fields}, Adjustments())


def blob(data, label):
    return {"mimeType": label, "data": base64.b64encode(data).decode()}


@pytest.mark.parametrize(("voice", "name"), [(None, "Kore"), ("Nova", "Leda"), ("Puck", "Puck"), ({"id": "V"}, "V")])
def test_voices(voice, name):
    config = translate(voice=voice)["generationConfig"]["speechConfig"]
    assert config["voiceConfig"]["prebuiltVoiceConfig"]["voiceName"] == name


def test_instructions_and_speed_are_style_and_never_spoken():
    [part] = translate(instructions="Whisper.", speed=2)["contents"][0]["parts"]
    assert part == {"text": "A", "speechMetadata": {"style": "Whisper. Speak at 2 times your usual speed."}}


def test_a_format_that_cannot_be_made():
    assert refusal(translate, response_format="opus") == "response_format"


@pytest.mark.parametrize(("form", "label"), [("wav", "audio/wav"), ("pcm", "audio/L16;codec=pcm;rate=16000")])
def test_sound_survives_writing_and_reading(form, label):
    assert read_sound([blob(encode(SOUND, form), label)]) == SOUND


def test_mp3_is_real():
    assert detect_type(encode(SOUND, "mp3"), None) == "audio/mpeg"


@pytest.mark.parametrize(
    ("data", "label"),
    [(b"RIFF", "audio/wav"), (b"OggS", "audio/ogg"), (b"ab", "audio/l16;rate=0"), (b"ab", "audio/l16;channels=0")],
)
def test_other_audio_is_an_error(data, label):
    with pytest.raises(UpstreamError):
        read_sound([blob(data, label)])
