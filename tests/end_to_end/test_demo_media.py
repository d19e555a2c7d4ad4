"""The demo's pictures, speech and transcripts, through OpenAI's SDK."""

import base64
import io
from array import array

import av
import pytest

from tests.support.gateway import MODEL, GatewayProcess

PAINTER = "gemini-nano-banana-2.1"
RECORDING = ("note.wav", b"RIFF\0\0\0\0WAVEfmt ")


@pytest.fixture(scope="module")
def sdk(tmp_path_factory):
    gateway = GatewayProcess(tmp_path_factory.mktemp("demo"), flags=["--demo"])
    yield gateway.sdk
    gateway.kill()


def size_of(encoded):
    with av.open(io.BytesIO(base64.b64decode(encoded.rpartition(",")[2]))) as file:
        [frame] = file.decode(video=0)
    return frame.width, frame.height


@pytest.mark.parametrize(("size", "made"), [("auto", (1024, 1024)), ("1024x1536", (682, 1024))])
def test_picture(sdk, size, made):
    assert size_of(sdk.images.generate(model="gpt-image-1", prompt="A lake", size=size).data[0].b64_json) == made


def test_picture_in_chat(sdk, stream):
    reply = sdk.chat.completions.create(model=PAINTER, messages=[{"role": "user", "content": "A lake"}], stream=stream)
    messages = [chunk.choices[0].delta for chunk in reply] if stream else [reply.choices[0].message]
    [image] = [image for message in messages for image in getattr(message, "images", ())]
    assert size_of(image["image_url"]["url"]) == (1024, 1024)


def test_picture_in_responses(sdk):
    output = sdk.responses.create(model=PAINTER, input="A lake").output
    assert [size_of(item.result) for item in output if item.type == "image_generation_call"] == [(1024, 1024)]


def test_speech_can_be_heard(sdk):
    pcm = sdk.audio.speech.create(model="tts-1", voice="alloy", input="hi", response_format="pcm").content
    assert len(pcm) > 48000 and max(array("h", pcm)) > 5000


@pytest.mark.parametrize("form", ["mp3", "wav", "opus", "flac", "aac"])
def test_speech_in_each_format(sdk, form):
    spoken = sdk.audio.speech.create(model="tts-1", voice="alloy", input="hi", response_format=form)
    with av.open(io.BytesIO(spoken.content)) as file:
        assert 1.5 < sum(frame.samples / frame.rate for frame in file.decode(audio=0)) < 2.5


@pytest.mark.parametrize("model", ["whisper-1", MODEL])
def test_transcript(sdk, model):
    assert sdk.audio.transcriptions.create(model=model, file=RECORDING).text.startswith("This is a simulated")


def test_transcript_with_words_and_speakers(sdk):
    fields = {"model": "gpt-4o-transcribe-diarize", "file": RECORDING}
    timed = sdk.audio.transcriptions.create(**fields, response_format="verbose_json", timestamp_granularities=["word"])
    assert [word.word for word in timed.words] == timed.text.split()
    diarized = sdk.audio.transcriptions.create(**fields, response_format="diarized_json", chunking_strategy="auto")
    assert [segment.speaker for segment in diarized.segments] == ["A", "B"]


def test_the_list_has_a_model_for_each(sdk):
    offered = {name for model in sdk.models.list() if model.id.startswith("gemini-") for name in model.capabilities}
    assert offered >= {"images", "speech", "transcription"}
