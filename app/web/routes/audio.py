"""/v1/audio"""

import asyncio
from functools import partial

from fastapi import APIRouter

from app.config.schema import missing_extra
from app.dispatch.dispatcher import Dispatcher
from app.flows import audio as flows
from app.registry import Registry
from app.web.bodies.forms import UploadedFile, read_form
from app.web.exchange import Exchange
from app.web.routing.handlers import shapes
from app.web.routing.route_classes import OpenAIRoute
from app.web.streams import OpenAIEvents
from converters.billing.cost import show_cost
from converters.chat.fields import HARMLESS_FIELDS
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media import speech, transcription
from converters.media.encoders import EXTRA_ENCODINGS
from converters.wire.openai import SpeechRequest, Transcription, TranscriptionRequest, TranslationRequest
from converters.wire.validation import validate

_SUBTITLE_TYPES = {"srt": "application/x-subrip; charset=utf-8", "vtt": "text/vtt; charset=utf-8"}
_STREAMED_FORMATS = ("json", "text", "diarized_json")
router = APIRouter(route_class=OpenAIRoute, tags=["OpenAI"])


@router.post("/v1/audio/speech")
@shapes(SpeechRequest)
async def speak(exchange: Exchange, dispatcher: Dispatcher) -> None:
    """Speech from text, as mp3, wav, pcm, opus, flac or aac, sent as it arrives."""
    request = await exchange.read_json()
    validate(SpeechRequest, request)
    response_format = request.get("response_format") or "mp3"
    media_type = speech.media_type_of(response_format)
    if response_format in EXTRA_ENCODINGS and (lack := missing_extra("av", "media")):
        message = f"Ask for mp3, wav or pcm. For {response_format}, {lack}"
        raise InvalidRequest(message, param="response_format", code="unsupported_value")
    context = exchange.context

    async def speak_through(send: flows.SendAudio) -> bytes:
        flow = partial(flows.speak, request=request, response_format=response_format, send=send)
        return await dispatcher.run(context, request.get("model"), "speech", flow)

    if request.get("stream_format") != "sse":
        rest = await speak_through(partial(exchange.send_piece, content_type=media_type))
        await exchange.send_rest(rest, media_type)
        return
    emit = exchange.stream_as(OpenAIEvents())
    rest = await speak_through(lambda piece: emit([speech.delta_event(piece)]))
    if rest:
        await emit([speech.delta_event(rest)])
    await emit([show_cost({"type": "speech.audio.done", "usage": context.usage.totals()}, context.cost)])
    await exchange.finish()


@router.post("/v1/audio/transcriptions")
@shapes(TranscriptionRequest, Transcription, "multipart/form-data")
async def transcribe(exchange: Exchange, dispatcher: Dispatcher) -> None:
    """Text from a recording, as json, text, srt, vtt, verbose_json or diarized_json."""
    request, upload = await _read_recording(exchange)
    validate(TranscriptionRequest, request)
    response_format = request.get("response_format") or "json"
    streams = response_format in _STREAMED_FORMATS
    if request.get("stream") and not streams:
        exchange.context.adjustments.note("stream", "unused")
    model = request.get("model")
    if not (request.get("stream") and streams):
        flow = partial(flows.transcribe, request=request, filename=upload.name, label=upload.label)
        transcript = await dispatcher.run(exchange.context, model, "transcription", flow)
        await _send_transcript(exchange, transcript, request)
        return
    emit = exchange.stream_as(OpenAIEvents())
    stream = partial(flows.stream_transcript, request=request, filename=upload.name, label=upload.label, emit=emit)
    events = await dispatcher.run(exchange.context, model, "transcription", stream)
    await emit([show_cost(event, exchange.context.cost) for event in events])
    await exchange.finish()


@router.post("/v1/audio/translations")
@shapes(TranslationRequest, Transcription, "multipart/form-data")
async def translate(exchange: Exchange, dispatcher: Dispatcher, registry: Registry) -> None:
    """English text from a recording, as json, text, srt, vtt or verbose_json."""
    context = exchange.context
    request, upload = await _read_recording(exchange)
    validate(TranslationRequest, request)
    context.adjustments.drop_others(request, TranslationRequest.__annotations__, HARMLESS_FIELDS)
    model = request.get("model")
    translator = model
    target = registry.target((model or "").removeprefix("models/"))
    if target and target.profile.kind == "transcription" and registry.default_model:
        translator = registry.default_model
        context.adjustments.note("model", f"translator:{translator}")
    if request.get("response_format") in transcription.TIMED_FORMATS:
        listening = {name: request[name] for name in ("file", "response_format")}
        listen = partial(flows.transcribe, request=listening, filename=upload.name, label=upload.label)
        heard = await dispatcher.run(context, model, "transcription", listen)
        reword = partial(flows.translate_segments, request=request, segments=heard.segments)
        segments = await dispatcher.run(context, translator, "transcription", reword)
        text = " ".join(segment.text for segment in segments)
        transcript = transcription.Transcript(text, "english", [], segments, context.usage)
    else:
        audio = await asyncio.to_thread(transcription.audio_part, upload.data, upload.name, upload.label)
        flow = partial(flows.translate_recording, request=request, audio=audio)
        transcript = await dispatcher.run(context, translator, "transcription", flow)
    await _send_transcript(exchange, transcript, request, task="translate")


async def _read_recording(exchange: Exchange) -> tuple[Json, UploadedFile]:
    form = await read_form(exchange)
    if "file" not in form.files:
        raise InvalidRequest("Missing required file 'file'.", param="file")
    form.drop_other_files(exchange.context.adjustments, single=("file",))
    upload = form.files["file"][0]
    return form.fields | {"file": upload.data}, upload


async def _send_transcript(
    exchange: Exchange, transcript: transcription.Transcript, request: Json, task: str = "transcribe"
) -> None:
    match request.get("response_format"):
        case "srt" | "vtt" as kind:
            await exchange.reply(transcription.as_subtitles(transcript, kind).encode(), _SUBTITLE_TYPES[kind])
        case "text":
            await exchange.reply(f"{transcript.text}\n".encode(), "text/plain; charset=utf-8")
        case "verbose_json":
            await exchange.finish(transcription.as_verbose_json(transcript, request) | {"task": task})
        case "diarized_json":
            diarized = transcription.as_diarized_json(transcript, exchange.context.adjustments)
            await exchange.finish(show_cost(diarized, exchange.context.cost))
        case _:
            await exchange.finish(show_cost(transcription.as_json(transcript), exchange.context.cost))
