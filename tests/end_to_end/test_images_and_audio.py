import base64
from dataclasses import replace

import openai
import pytest
from openai.types.audio import TranscriptionDiarized

from tests.support.gateway import MODEL
from tests.support.replies import PNG, Raw, fails, says
from tests.support.upstream import eventually

IMAGE_MODEL = "gemini-nano-banana-2.1"
PICTURE = says("Here.", {"inlineData": {"mimeType": "image/png", "data": PNG}})
SAMPLES = bytes(range(256)) * 100
SOUND = says({"inlineData": {"mimeType": "audio/L16;rate=24000", "data": base64.b64encode(SAMPLES).decode()}})
RECORDING = ("note.wav", b"RIFF\0\0\0\0WAVEfmt ")
WORDS = [{"word": "Good", "endOffset": "0.5s"}, {"word": "day.", "startOffset": "0.5s", "endOffset": "1.25s"}]


def test_edit_sends_every_upload_and_returns_a_data_url(gateway, upstream):
    upstream.will(PICTURE)
    upload = ("a.png", base64.b64decode(PNG))
    images = gateway.sdk.images.edit(
        model=IMAGE_MODEL, prompt="p", image=[upload] * 2, mask=upload, n=2, response_format="url"
    )
    assert [image.url for image in images.data] == [f"data:image/png;base64,{PNG}"] * 2
    assert len(upstream.parts("inlineData")) == 3 and images.usage.output_tokens == 6


def test_streamed_generation_is_one_closing_event(gateway, upstream):
    upstream.will(PICTURE)
    [only] = gateway.sdk.images.generate(model=IMAGE_MODEL, prompt="p", stream=True)
    assert (only.type, only.b64_json) == ("image_generation.completed", PNG)


@pytest.mark.parametrize(
    ("model", "reply", "status", "reason"),
    [
        (IMAGE_MODEL, says(finish="IMAGE_SAFETY"), 400, "IMAGE_SAFETY"),
        (IMAGE_MODEL, says(finish="NO_IMAGE"), 502, "NO_IMAGE"),
        (IMAGE_MODEL, says("I would rather not."), 502, "I would rather not"),
        (MODEL, PICTURE, 400, f"'{MODEL}' cannot make images"),
        ("local/llama", PICTURE, 400, "'local' does not support images"),
    ],
)
def test_no_image_is_an_error_with_the_reason(gateway, upstream, model, reply, status, reason):
    upstream.will(reply)
    response = gateway.http.post("/v1/images/generations", json={"model": model, "prompt": "p"})
    assert response.status_code == status and reason in response.json()["error"]["message"]


def test_speech_is_mp3_unless_told_otherwise(gateway, upstream):
    upstream.will(SOUND)
    request = {"model": "gemini-3.8-flash-tts", "voice": "nova", "input": "hi"}
    mp3 = gateway.sdk.audio.speech.create(**request)
    assert (mp3.content[0], mp3.content[1] & 0xE6, mp3.response.headers["content-type"]) == (0xFF, 0xE2, "audio/mpeg")
    assert gateway.sdk.audio.speech.create(**request, response_format="pcm").content == SAMPLES
    with pytest.raises(openai.BadRequestError, match="mp3, wav, pcm"):
        gateway.sdk.audio.speech.create(**request, response_format="midi")


@pytest.mark.parametrize(("rate", "reported"), [(24000, None), (16000, "response_format=pcm:16000Hz:1ch")])
def test_pcm_of_an_unusual_form_is_reported(gateway, upstream, rate, reported):
    upstream.will(says({"inlineData": {"mimeType": f"audio/L16;rate={rate}", "data": "AAAAAA=="}}))
    pcm = gateway.sdk.audio.speech.create(model="gemini-3.8-flash-tts", voice="Kore", input="hi", response_format="pcm")
    assert pcm.response.headers.get("x-gateway-adjustments") == reported


def test_transcription_in_each_format(gateway, upstream):
    def transcribe(response_format, **more):
        fields = {"model": "gemini-3.5-transcribe", "file": RECORDING, "response_format": response_format, **more}
        return gateway.sdk.audio.transcriptions.create(**fields)

    upstream.will(says({"audioTranscription": {"text": "Good day.", "words": WORDS}}))
    assert (transcribe("json", temperature=0).text, transcribe("text")) == ("Good day.", "Good day.\n")
    assert transcribe("srt") == "1\n00:00:00,000 --> 00:00:01,250\nGood day.\n\n"
    assert transcribe("vtt") == "WEBVTT\n\n00:00:00.000 --> 00:00:01.250\nGood day.\n\n"
    assert [word.end for word in transcribe("verbose_json", timestamp_granularities=["word"]).words] == [0.5, 1.25]
    assert list(transcribe("json", stream=True))[-1].text == "Good day."


@pytest.mark.parametrize(
    "request_fields",
    [
        {"json": {"file": "x"}},
        {"content": b"--x\r\nnonsense", "headers": {"content-type": "multipart/form-data; boundary=x"}},
        {"content": b"", "headers": {"content-type": "multipart/form-data"}},
        {"files": {"other": RECORDING}},
        {"files": {"file": ("a.txt", b"words")}, "data": {"model": MODEL}},
        {"files": {"file": RECORDING}, "data": {"model": MODEL, "temperature": "warm"}},
    ],
)
def test_malformed_upload_is_a_400(gateway, upstream, request_fields):
    assert (gateway.http.post("/v1/audio/transcriptions", **request_fields).status_code, upstream.requests) == (400, [])


def test_markup_is_sent_and_unused_uploads_are_reported(gateway, upstream):
    upstream.will(PICTURE)
    files = [(name, ("a.png", base64.b64decode(PNG))) for name in ("image", "markup", "markup", "palette")]
    reply = gateway.http.post("/v1/images/edits", data={"model": IMAGE_MODEL, "prompt": "p"}, files=files)
    assert reply.headers["x-gateway-adjustments"] == "markup[1]=dropped, palette=dropped, markup=described_not_enforced"
    assert len(upstream.parts("inlineData")) == 2


def test_diarized_transcription(gateway, upstream):
    turns = [{"text": word["word"], "words": [word], "speakerLabel": f"spk_{n}"} for n, word in enumerate(WORDS)]
    upstream.will(says(*({"audioTranscription": turn} for turn in turns)))
    fields = {"model": "gemini-3.5-transcribe", "file": RECORDING, "response_format": "diarized_json"}
    known = {"known_speaker_names": ["Ada"], "known_speaker_references": ["data:audio/wav;base64,AAAA"]}
    raw = gateway.sdk.audio.transcriptions.with_raw_response.create(**fields, **known)
    assert raw.headers["x-gateway-adjustments"] == "known_speaker_names=dropped, known_speaker_references=dropped"
    whole = TranscriptionDiarized.model_validate_json(raw.content)
    assert [(one.speaker, one.text, one.end) for one in whole.segments] == [("A", "Good", 0.5), ("B", "day.", 1.25)]
    *events, done = gateway.sdk.audio.transcriptions.create(**fields, stream=True)
    assert "".join(event.delta for event in events[::2]) == done.text == whole.text == "Good day."
    assert [event.to_dict() for event in events[1::2]] == [segment.to_dict() for segment in whole.segments]


def test_a_streamed_picture_does_not_wait_for_the_others(gateway, upstream):
    upstream.will(PICTURE, Raw([], hangs=True))
    with gateway.sdk.images.generate(model=IMAGE_MODEL, prompt="p", n=2, stream=True) as stream:
        assert next(stream).b64_json == PNG
        eventually(lambda: len(upstream.requests) == 2)
    eventually(lambda: upstream.requests[1].cancelled)


def test_a_picture_is_tried_again_after_another_has_been_sent(gateway, upstream):
    upstream.will(PICTURE, replace(fails(503), delay=0.2), PICTURE)
    made = gateway.sdk.images.generate(model=IMAGE_MODEL, prompt="p", n=2, stream=True)
    assert [event.usage.output_tokens for event in made] == [3, 6]


@pytest.mark.parametrize(("background", "reported"), [("opaque", None), ("transparent", "background=dropped")])
def test_only_a_background_that_cannot_be_had_is_reported(gateway, upstream, background, reported):
    upstream.will(PICTURE)
    reply = gateway.sdk.images.with_raw_response.generate(model=IMAGE_MODEL, prompt="p", background=background)
    assert reply.headers.get("x-gateway-adjustments") == reported
