"""Tells the signatures of Google's two APIs apart, which look alike. Each is filed under its own digest."""

import hashlib
from collections.abc import Container, Iterator
from typing import Any

from converters.jsonio import Json
from converters.state.native import is_model_turn, parts_of, turns_of, with_placeholder_signatures


def origin_key(part: Json) -> str | None:
    """None for a part with no signature."""
    signature = part.get("thoughtSignature") or part.get("thought_signature")
    if not isinstance(signature, str):
        return None
    # Google's SDK decodes a signature, and sends it back in the URL-safe alphabet.
    spelling = signature.replace("-", "+").replace("_", "/").rstrip("=")
    return hashlib.sha256(f"origin:{spelling}".encode()).hexdigest()[:32]


def signed_in_reply(events: list[Json]) -> Iterator[tuple[str, Json]]:
    """Each signed part, with its key."""
    for event in events:
        for candidate in event.get("candidates") or ():
            for part in parts_of(candidate.get("content") or {}):
                if key := origin_key(part):
                    yield key, part


def keys_in_history(body: Json) -> list[str]:
    keys = (origin_key(part) for turn in turns_of(body) if is_model_turn(turn) for part in parts_of(turn))
    return list(dict.fromkeys(filter(None, keys)))


def without_signatures(body: Json, foreign: Container[str | None], signs_pictures: bool) -> Json:
    """The body without the signatures that have these keys. The placeholder stands in where one is required."""

    def cleaned(turn: Any) -> Any:
        if not is_model_turn(turn):
            return turn
        parts = []
        for part in parts_of(turn):
            parts += with_placeholder_signatures([part], signs_pictures) if origin_key(part) in foreign else [part]
        return turn | {"parts": parts}

    return body | {"contents": [cleaned(turn) for turn in turns_of(body)]}
