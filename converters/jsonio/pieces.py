"""Writes large JSON in pieces, so that it is never in memory a second time."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from converters.jsonio import Json, dumps
from converters.jsonio.long_strings import LONG

_PIECE_CHARACTERS = 128 * 1024
_ITEMS_IN_A_PIECE = 8
_MEDIA_FIELDS = frozenset({"inlineData", "inline_data", "image_url", "video_url", "input_audio", "file"})


@dataclass
class MediaRequest:
    """A request's JSON, with its long media kept apart."""

    frames: list[bytes]
    """What comes before, between and after the media."""
    media: list[str]

    @cached_property
    def size(self) -> int:
        return sum(map(len, self.pieces()))

    def pieces(self) -> Iterator[bytes]:
        """Yields the request's JSON in order, with the media in short slices."""
        for frame, text in zip(self.frames, [*self.media, ""], strict=True):
            yield frame
            for start in range(0, len(text), _PIECE_CHARACTERS):
                yield dumps(text[start : start + _PIECE_CHARACTERS])[1:-1]


def with_media_apart(request: Any) -> MediaRequest | None:
    """Serialises a chat or Gemini request around its long media. Returns None if it has none."""
    places = _long_media(request)
    if not places:
        return None
    mark = secrets.token_hex(16)
    media = [holder[name] for holder, name in places]
    try:
        for number, (holder, name) in enumerate(places):
            holder[name] = f"{mark}{number}{mark}"
        frames_and_numbers = dumps(request).split(mark.encode())
    finally:
        for (holder, name), text in zip(places, media, strict=True):
            holder[name] = text
    return MediaRequest(frames_and_numbers[::2], [media[int(number)] for number in frames_and_numbers[1::2]])


def request_size(request: Any) -> int:
    """Returns the bytes in a request's JSON, without copying its long media whole."""
    apart = with_media_apart(request)
    return apart.size if apart else len(dumps(request))


def _long_media(request: Any) -> list[tuple[Json, str]]:
    """Returns the object and the field name of each long string of media.

    It looks only where both formats keep media. A walk through all of an agent's request would cost too much.
    """
    if not isinstance(request, dict):
        return []
    turns = request.get("contents") or request.get("messages")
    if type(turns) is not list:
        return []
    places = []
    for turn in turns:
        if type(turn) is not dict:
            continue
        parts = turn.get("parts") or turn.get("content")
        if type(parts) is not list:
            continue
        for part in parts:
            if type(part) is dict and not _MEDIA_FIELDS.isdisjoint(part):
                holders = (holder for holder in part.values() if type(holder) is dict)
                places += [(holder, name) for holder in holders for name in holder if _is_long(holder[name])]
    return places


def _is_long(value: Any) -> bool:
    return type(value) is str and len(value) >= LONG


def list_in_pieces(reply: Json, field: str) -> Iterator[bytes]:
    """Yields the JSON of a reply whose `field` is a long list, a few items at a time. That field comes last."""
    items = reply[field]
    others = {name: value for name, value in reply.items() if name != field}
    yield dumps(others | {field: []}).removesuffix(b"]}")
    for start in range(0, len(items), _ITEMS_IN_A_PIECE):
        separator = b"," if start else b""
        yield separator + dumps(items[start : start + _ITEMS_IN_A_PIECE])[1:-1]
    yield b"]}"
