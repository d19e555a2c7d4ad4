"""Speaks, transcribes and translates."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from functools import partial

from app.dispatch.upstream import Emit, Upstream
from app.flows.one_shot import generate_once, stream_parts
from app.flows.parallel import in_parallel
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.media import speech, transcription, translation
from converters.media.one_shot import GenerationReader, blobs_in

SendAudio = Callable[[bytes], Awaitable[None]]
"""Sends a piece of an audio file to the client."""


async def speak(upstream: Upstream, request: Json, response_format: str, send: SendAudio) -> bytes:
    """Speaks the request's text, and sends the audio as it arrives. Returns the rest of the file.

    Audio that arrives with Gemini's ending belongs to the rest. So a reply that comes all at once is judged and
    priced before any of it is sent.
    """
    adjustments = upstream.context.adjustments
    body = await upstream.prepare("generate", speech.translate_speech(request, adjustments))

    async def attempt(key: str | None) -> bytes:
        reader = GenerationReader()
        file = speech.SpeechFile(response_format, adjustments)
        has_audio = False
        async with aclosing(stream_parts(upstream, body, key, reader)) as stream:
            async for parts in stream:
                with reading_reply():
                    blobs = blobs_in(parts, "audio")
                    file.add(blobs)
                has_audio = has_audio or bool(blobs)
                if blobs and not reader.has_ended:
                    piece = await asyncio.to_thread(file.encode, is_last=False)
                    if piece:
                        await send(piece)
        with reading_reply():
            generated = reader.finish()
            if not has_audio:
                raise generated.lack_of("audio")
        return await asyncio.to_thread(file.encode, is_last=True)

    return await upstream.attempts.run_stream(attempt, upstream.nothing_sent)


async def transcribe(
    upstream: Upstream, request: Json, filename: str | None, label: str | None
) -> transcription.Transcript:
    """Returns the transcript of the request's recording."""
    body = await _transcription_body(upstream, request, filename, label)
    timed = request.get("response_format") in transcription.TIMED_FORMATS
    return await generate_once(upstream, body, lambda generated: transcription.read_transcript(generated, timed))


async def stream_transcript(
    upstream: Upstream, request: Json, filename: str | None, label: str | None, emit: Emit
) -> list[Json]:
    """Sends a transcript's events as its words arrive. Returns the closing events, which can show the cost."""
    body = await upstream.prepare("generate", await _transcription_body(upstream, request, filename, label))
    is_diarized = request.get("response_format") == "diarized_json"

    async def attempt(key: str | None) -> list[Json]:
        reader = GenerationReader()
        writer = transcription.TranscriptEvents(is_diarized, upstream.context.adjustments)
        async with aclosing(stream_parts(upstream, body, key, reader)) as stream:
            async for parts in stream:
                if not reader.has_ended:
                    with reading_reply():
                        events = writer.feed(parts)
                    await emit(events)
        with reading_reply():
            return writer.finish(transcription.read_transcript(reader.finish(), timed=is_diarized))

    return await upstream.attempts.run_stream(attempt, upstream.nothing_sent)


async def _transcription_body(upstream: Upstream, request: Json, filename: str | None, label: str | None) -> Json:
    adjustments = upstream.context.adjustments
    # Encoding a long recording would hold up other requests.
    return await asyncio.to_thread(
        transcription.translate_transcription, request, filename, label, upstream.profile, adjustments
    )


async def translate_recording(upstream: Upstream, request: Json, audio: Json) -> transcription.Transcript:
    """Returns a recording's words in English, with no times."""
    body = translation.recording_body(audio, request, upstream.profile)
    return await generate_once(upstream, body, partial(transcription.read_transcript, timed=False))


async def translate_segments(
    upstream: Upstream, request: Json, segments: list[transcription.Span]
) -> list[transcription.Span]:
    """Translates a transcript's timed segments into English, and keeps their times."""

    async def translate(start: int) -> list[transcription.Span]:
        some = segments[start : start + translation.SEGMENTS_AT_ONCE]
        body = translation.segments_body(some, request, upstream.profile)
        return await generate_once(upstream, body, partial(translation.read_segments, some))

    translated = await in_parallel(translate, range(0, len(segments), translation.SEGMENTS_AT_ONCE))
    return [segment for some in translated for segment in some]
