"""/v1/audio"""

import asyncio
import base64

from app.dispatch.one_shot import generate_once
from app.dispatch.upstream import Upstream
from app.web.exchange import Exchange
from app.web.forms import read_form
from app.web.streams import OpenAIEvents
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.openai_to_gemini import speech, transcription
from converters.wire.openai import SpeechRequest, TranscriptionRequest
from converters.wire.validation import validate

_SUBTITLE_TYPES = {"srt": "application/x-subrip; charset=utf-8", "vtt": "text/vtt; charset=utf-8"}


async def speak(exchange: Exchange) -> None:
    """Speech from text, as mp3, wav or pcm."""
    request = await exchange.read_json()
    validate(SpeechRequest, request)
    body = speech.translate_speech(request, exchange.context.adjustments)
    emit = exchange.stream_as(OpenAIEvents()) if request.get("stream_format") == "sse" else None

    async def attempt(upstream: Upstream) -> speech.Sound:
        return await generate_once(upstream, body, lambda generated: speech.read_sound(generated.blobs("audio")))

    sound = await exchange.dispatch(request.get("model"), "speech", attempt)
    response_format = request.get("response_format") or "mp3"
    if response_format == "pcm":
        speech.note_unusual_pcm(sound, exchange.context.adjustments)
    audio = await asyncio.to_thread(speech.encode, sound, response_format)
    if emit is None:
        await exchange.reply(audio, speech.MEDIA_TYPES[response_format])
        return
    delta = {"type": "speech.audio.delta", "audio": base64.b64encode(audio).decode()}
    await emit([delta, {"type": "speech.audio.done", "usage": exchange.context.usage.totals()}])
    await exchange.finish()


async def transcribe(exchange: Exchange) -> None:
    """Text from a recording, as json, text, srt, vtt or verbose_json."""
    form = await read_form(exchange)
    if "file" not in form.files:
        raise InvalidRequest("Missing required file 'file'.", param="file")
    upload = form.files["file"][0]
    request: Json = form.fields | {"file": upload.data}
    validate(TranscriptionRequest, request)
    response_format = request.get("response_format") or "json"
    timed = response_format in transcription.TIMED_FORMATS
    emit = exchange.stream_as(OpenAIEvents()) if request.get("stream") and not timed else None

    async def attempt(upstream: Upstream) -> transcription.Transcript:
        adjustments = exchange.context.adjustments
        body = transcription.translate_transcription(request, upload.name, upload.label, upstream.profile, adjustments)
        return await generate_once(upstream, body, lambda generated: transcription.read_transcript(generated, timed))

    transcript = await exchange.dispatch(request.get("model"), "transcription", attempt)
    if emit:
        done = {"type": "transcript.text.done", **transcription.as_json(transcript)}
        await emit([{"type": "transcript.text.delta", "delta": transcript.text}, done])
        await exchange.finish()
    elif response_format in _SUBTITLE_TYPES:
        subtitles = transcription.as_subtitles(transcript, response_format)
        await exchange.reply(subtitles.encode(), _SUBTITLE_TYPES[response_format])
    elif response_format == "text":
        await exchange.reply(f"{transcript.text}\n".encode(), "text/plain; charset=utf-8")
    else:
        await exchange.finish(
            transcription.as_verbose_json(transcript, request) if timed else transcription.as_json(transcript)
        )
