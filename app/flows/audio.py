"""Speaks, transcribes and translates."""

import asyncio
from functools import partial

from app.dispatch.upstream import Upstream
from app.flows.one_shot import generate_once
from app.flows.parallel import in_parallel
from converters.jsonio import Json
from converters.media import speech, transcription, translation


async def speak(upstream: Upstream, request: Json) -> speech.Sound:
    """Returns the request's text as sound."""
    body = speech.translate_speech(request, upstream.context.adjustments)
    return await generate_once(upstream, body, lambda generated: speech.read_sound(generated.blobs("audio")))


async def transcribe(
    upstream: Upstream, request: Json, filename: str | None, label: str | None
) -> transcription.Transcript:
    """Returns the transcript of the request's recording."""
    adjustments = upstream.context.adjustments
    # Encoding a long recording would hold up other requests.
    body = await asyncio.to_thread(
        transcription.translate_transcription, request, filename, label, upstream.profile, adjustments
    )
    timed = request.get("response_format") in transcription.TIMED_FORMATS
    return await generate_once(upstream, body, lambda generated: transcription.read_transcript(generated, timed))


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
