"""Tells apart the signatures of Google's two APIs, which look alike, by a key made from each signature."""

import hashlib
from collections.abc import Container, Iterator
from typing import Any

from converters.jsonio import Json
from converters.state.native import is_model_turn, parts_of, turns_of, with_placeholder_signatures


def origin_key(part: Json) -> str | None:
    """Returns the key under which the issuer of a part's signature is stored, or None if it has no signature."""
    signature = part.get("thoughtSignature") or part.get("thought_signature")
    if not isinstance(signature, str):
        return None
    # Google's SDK decodes a signature, and sends it back in the URL-safe alphabet.
    spelling = signature.replace("-", "+").replace("_", "/").rstrip("=")
    return hashlib.sha256(f"origin:{spelling}".encode()).hexdigest()[:32]


def signed_in_reply(events: list[Json]) -> Iterator[tuple[str, Json]]:
    """Yields the key and the part for each signed part of a reply."""
    for event in events:
        for candidate in event.get("candidates") or ():
            for part in parts_of(candidate.get("content") or {}):
                key = origin_key(part)
                if key:
                    yield key, part


def keys_in_history(body: Json) -> list[str]:
    """Returns the key of each distinct signature in a request's model turns."""
    keys = (origin_key(part) for turn in turns_of(body) if is_model_turn(turn) for part in parts_of(turn))
    return list(dict.fromkeys(filter(None, keys)))


def without_signatures(body: Json, foreign: Container[str | None], signs_pictures: bool) -> Json:
    """Returns the body without the signatures whose keys are in `foreign`.

    The placeholder stands in where a signature is required.
    """

    def cleaned(turn: Any) -> Any:
        if not is_model_turn(turn):
            return turn
        parts = []
        for part in parts_of(turn):
            if origin_key(part) in foreign:
                parts += with_placeholder_signatures([part], signs_pictures)
            else:
                parts.append(part)
        return turn | {"parts": parts}

    return body | {"contents": [cleaned(turn) for turn in turns_of(body)]}
