"""Speech and transcripts that are sent as they arrive."""

import base64
import io
import math
import wave
from array import array

import av
import httpx
import openai
import pytest

from tests.support.gateway import MODEL, events
from tests.support.replies import Events, Raw, event, fails, says, sse
from tests.support.upstream import eventually

SPEECH = {"model": "gemini-3.8-flash-tts", "voice": "Kore", "input": "hi"}
STREAMED_FORMATS = ["mp3", "wav", "pcm", "opus", "aac"]
TONE = array("h", (round(9000 * math.sin(step / 10)) for step in range(24000))).tobytes()
RECORDING = ("note.wav", b"RIFF\0\0\0\0WAVEfmt ")


def audio(samples, rate=24000):
    return {"inlineData": {"mimeType": f"audio/l16;rate={rate}", "data": base64.b64encode(samples).decode()}}


# The odd size splits samples between pieces.
PIECES = [audio(TONE[start : start + 9601]) for start in range(0, len(TONE), 9601)]


def speak(gateway, **fields):
    return gateway.http.post("/v1/audio/speech", json=SPEECH | fields)


def decoded(data):
    with av.open(io.BytesIO(data)) as file:
        resampler = av.AudioResampler("s16", rate=24000)
        frames = [plain for frame in file.decode(audio=0) for plain in resampler.resample(frame)]
    return array("h", b"".join(bytes(frame.planes[0])[: frame.samples * 2] for frame in frames))


@pytest.mark.parametrize("form", STREAMED_FORMATS)
def test_the_first_piece_is_heard_at_once_and_leaving_cancels_the_call(gateway, upstream, form):
    upstream.will(Raw([sse(event(PIECES[0], counts={}))], hangs=True))
    with gateway.sdk.audio.speech.with_streaming_response.create(**SPEECH, response_format=form) as reply:
        first = next(reply.iter_bytes())
    assert len(first if form == "pcm" else decoded(first)) > 1000
    eventually(lambda: upstream.requests[0].cancelled)
    logged = gateway.request_log(reply)
    # A fifth of a second is five tokens.
    assert (logged["status"], logged["completion_tokens"], logged["cost"] > 0) == (499, 5, True)


@pytest.mark.parametrize("stream_format", ["audio", "sse"])
@pytest.mark.parametrize("form", ["mp3", "wav", "opus", "aac", "flac"])
def test_the_pieces_make_one_file(gateway, upstream, form, stream_format):
    upstream.will(says(*PIECES, delay=0.01))
    reply = speak(gateway, response_format=form, stream_format=stream_format)
    data = reply.content
    if stream_format == "sse":
        *deltas, done = events(reply)
        assert done["type"] == "speech.audio.done" and done["usage"]["cost"] > 0
        data = b"".join(base64.b64decode(delta["audio"]) for delta in deltas)
    heard = decoded(data)
    assert len(heard) == pytest.approx(len(TONE) / 2, rel=0.1)
    assert math.hypot(*heard) == pytest.approx(math.hypot(*array("h", TONE)), rel=0.1)
    assert gateway.request_log(reply)["completion_tokens"] == 3


def test_a_streamed_wav_is_read_to_its_end(gateway, upstream):
    upstream.will(says(*PIECES, delay=0.01))
    with wave.open(io.BytesIO(speak(gateway, response_format="wav").content)) as file:
        assert (file.getframerate(), file.readframes(file.getnframes())) == (24000, TONE)


@pytest.mark.parametrize(
    ("form", "reply"), [("wav", Events([event(audio(TONE), finish="STOP")])), ("flac", says(*PIECES, delay=0.01))]
)
def test_speech_that_is_sent_whole_has_its_cost_and_length(gateway, upstream, form, reply):
    upstream.will(reply)
    whole = speak(gateway, response_format=form)
    assert float(whole.headers["x-gateway-cost"]) > 0 and int(whole.headers["content-length"]) == len(whole.content)
    with av.open(io.BytesIO(whole.content)) as file:
        assert file.duration == av.time_base


def test_audio_that_was_never_sent_is_left_out_of_the_retry(gateway, upstream):
    upstream.will(fails(503), Raw([sse(event(PIECES[0]))]), says(*PIECES))
    assert decoded(speak(gateway, response_format="flac").content).tobytes() == TONE


@pytest.mark.parametrize(
    "broken",
    [
        Raw([sse(event(PIECES[0]))], reset=True),
        Raw([sse(event(PIECES[0]))]),
        says(PIECES[0], finish="SAFETY", delay=0.1),
        says(PIECES[0], finish="MAX_TOKENS", delay=0.1),
        says(PIECES[0], audio(TONE, rate=16000), delay=0.1),
    ],
)
def test_a_failure_after_the_first_piece_is_no_success(gateway, upstream, broken):
    upstream.will(broken)
    with pytest.raises(httpx.RemoteProtocolError):
        speak(gateway)
    delta, failure = events(speak(gateway, stream_format="sse"))
    assert (delta["type"], "error" in failure, len(upstream.requests)) == ("speech.audio.delta", True, 2)


def heard(text, start=0, speaker="spk_1"):
    words = [{"word": text, "startOffset": f"{start}s", "endOffset": f"{start + 1}s"}]
    return {"audioTranscription": {"text": text, "words": words, "speakerLabel": speaker}}


@pytest.mark.parametrize(
    ("model", "form", "parts"),
    [
        (MODEL, "json", [" Good. "]),
        ("gemini-3.5-transcribe", "text", [heard("Good.")]),
        ("gemini-3.5-transcribe", "diarized_json", [heard("Good."), heard("Yes.", 1, "spk_2")]),
    ],
)
def test_the_first_words_of_a_transcript_do_not_wait(gateway, upstream, model, form, parts):
    upstream.will(Raw([sse(event(part)) for part in parts], hangs=True))
    create = gateway.sdk.audio.transcriptions.create
    with create(model=model, file=RECORDING, response_format=form, stream=True) as stream:
        assert next(stream).delta == "Good."
    eventually(lambda: upstream.requests[0].cancelled)


@pytest.mark.parametrize(
    ("parts", "text"),
    [([" Go", "od ", " ", "day.\n"], "Good  day."), ([heard("Good"), heard("day"), heard(".")], "Good day.")],
)
def test_the_deltas_add_up_to_the_transcript(gateway, upstream, parts, text):
    upstream.will(says(*parts, delay=0.01))
    *deltas, done = gateway.sdk.audio.transcriptions.create(model=MODEL, file=RECORDING, stream=True)
    assert "".join(delta.delta for delta in deltas) == done.text == text


def test_a_transcript_that_is_cut_off_ends_in_an_error(gateway, upstream):
    upstream.will(says("Good", finish="MAX_TOKENS", delay=0.1))
    with pytest.raises(openai.APIError, match="cut off"):
        list(gateway.sdk.audio.transcriptions.create(model=MODEL, file=RECORDING, stream=True))
