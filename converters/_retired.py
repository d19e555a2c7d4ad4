"""Functions that a release offered and the gateway itself has no use for. `_moved` leads their old imports here."""

from collections.abc import Mapping

from converters.adjustments import Adjustments
from converters.chat.completion import WholeReply
from converters.chat_call import ChatCall
from converters.jsonio import Json
from converters.media.transcription import Transcript, TranscriptEvents
from converters.profiles import Profile
from converters.resources.paging import read_gemini_query
from converters.responses.image_tool import add_image_tool
from converters.responses.items import ResponsesHistory


def as_chunks(completion: Json) -> list[Json]:
    """Returns a whole reply as the chunks of a stream, by its `pieces` if it has them."""
    return WholeReply(completion, completion.get("pieces")).chunks()


def with_painter(
    chat: Json,
    choice: str | Json | None,
    transcript: ResponsesHistory,
    profile: Profile,
    adjustments: Adjustments | None,
) -> Json:
    """Returns a chat body with what the `image_generation` tool comes to on this model."""
    call = ChatCall(dict(chat))
    add_image_tool(call, choice, transcript, profile, Adjustments() if adjustments is None else adjustments)
    return call.as_body()


def text_events(transcript: Transcript) -> list[Json]:
    """Returns the events that stream a finished transcript: all the text in one delta, and then the end."""
    return TranscriptEvents(False, Adjustments()).finish(transcript)


def diarized_events(transcript: Transcript, adjustments: Adjustments) -> list[Json]:
    """Returns the events that stream a finished `diarized_json`: a delta and a segment for each cue, then the end."""
    return TranscriptEvents(True, adjustments).finish(transcript)


def gemini_page(times: list[float], query: Mapping[str, str], most: int) -> tuple[slice, Json]:
    """Returns the slice of a Gemini list that a query asks for, and a dict with `nextPageToken` if more follow.

    `times` says when each item was made, newest first.
    """
    size, older_than = read_gemini_query(query, most)
    start = 0 if older_than is None else sum(time >= older_than for time in times)
    end = start + size
    if end < len(times):
        return slice(start, end), {"nextPageToken": repr(times[end - 1])}
    return slice(start, end), {}
