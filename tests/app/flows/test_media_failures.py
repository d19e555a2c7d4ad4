"""Pictures, speech and transcripts that cannot be had."""

import base64
import sys

import pytest

from converters.media.speech import Sound, encode
from tests.support.replies import PNG, Events, event, fails, says

SPEECH = {"model": "gemini-3.8-flash-tts", "input": "hi"}


def audio(data):
    return {"inlineData": {"mimeType": "audio/wav", "data": base64.b64encode(data).decode()}}


SOUND = audio(encode(Sound(bytes(200), 24000, 1), "wav"))
CASES = {
    "/v1/audio/speech": ({"json": SPEECH}, SOUND),
    "/v1/audio/transcriptions": (
        {"data": {"model": "gemini-3.5-transcribe"}, "files": {"file": b"fLaC"}},
        {"text": "The first half"},
    ),
    "/v1/images/generations": (
        {"json": {"model": "gemini-nano-banana-2.1", "prompt": "p"}},
        {"inlineData": {"mimeType": "image/png", "data": PNG}},
    ),
}


@pytest.mark.parametrize("path", CASES)
@pytest.mark.parametrize("reason", ["OTHER", "IMAGE_OTHER", "NOT_YET_INVENTED", "PUP_LIMITED_DISABLED"])
async def test_output_with_an_odd_ending_is_an_error_and_is_paid_for_once(app_in_process, upstream, path, reason):
    request, part = CASES[path]
    upstream.will(Events([event(part, finish=reason)]))
    reply = await app_in_process().post(path, **request)
    assert reply.is_error and reason in reply.json()["error"]["message"]
    assert len(upstream.requests) == 1


@pytest.mark.parametrize(
    "empty", [says(finish="OTHER"), says(""), says(audio(b"")), says(audio(encode(Sound(b"", 24000, 1), "wav")))]
)
async def test_empty_speech_is_tried_again(app_in_process, upstream, empty):
    upstream.will(empty, says(SOUND))
    reply = await app_in_process().post("/v1/audio/speech", json=SPEECH | {"response_format": "pcm"})
    assert (reply.content, len(upstream.requests)) == (bytes(200), 2)


@pytest.mark.parametrize("form", ["opus", "flac", "aac"])
async def test_missing_extra_is_named_before_gemini_is_called(app_in_process, upstream, monkeypatch, form):
    monkeypatch.setitem(sys.modules, "av", None)
    reply = await app_in_process().post("/v1/audio/speech", json=SPEECH | {"response_format": form})
    assert (reply.status_code, upstream.requests) == (400, [])
    assert "gemini-gateway[media]" in reply.json()["error"]["message"]


async def test_speech_falls_back_until_its_first_piece(app_in_process, upstream):
    spare = "gemini-3.8-flash-lite-tts"
    models = {SPEECH["model"]: {"provider": "gemini", "fallbacks": [spare]}, spare: {"provider": "gemini"}}
    upstream.will(lambda request: says(SOUND, SOUND, delay=0.01) if request.model == spare else fails(503))
    reply = await app_in_process(models=models).post("/v1/audio/speech", json=SPEECH | {"response_format": "pcm"})
    assert reply.content == bytes(400) and f"fallback:{spare}" in reply.headers["x-gateway-adjustments"]
