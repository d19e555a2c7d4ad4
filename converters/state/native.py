"""Signatures in a history that is in Gemini's format and goes to Gemini, where another model wrote some turns."""

from typing import Any

from converters.adjustments import Adjustments
from converters.chat.signatures import PLACEHOLDER
from converters.jsonio import Json
from converters.state.envelope import is_envelope

_SIGNATURE_FIELDS = ("thoughtSignature", "thought_signature")
_CALL_FIELDS = ("functionCall", "function_call")


def without_envelopes(body: Json, adjustments: Adjustments) -> Json:
    """Takes out the state of other servers: the envelopes, and the thoughts in the turns that lead up to them."""
    turns = turns_of(body)
    if not any(map(_holds_envelope, turns)):
        return body
    adjustments.note("contents", "foreign_state_removed")
    kept = []
    is_foreign = False
    # Backwards, because a streamed reply is replayed as many turns, with the envelope in the last.
    for turn in reversed(turns):
        is_foreign = is_model_turn(turn) and (is_foreign or _holds_envelope(turn))
        if not is_foreign:
            kept.append(turn)
        elif parts := [part for part in parts_of(turn) if not part.get("thought")]:
            kept.append(turn | {"parts": with_placeholder_signatures(parts, signs_pictures=False)})
    return body | {"contents": kept[::-1]}


def with_placeholders(body: Json, signs_pictures: bool) -> Json:
    """The body with no signature but Google's placeholder, for when Gemini has refused those that it had."""
    turns = [
        turn | {"parts": with_placeholder_signatures(parts_of(turn), signs_pictures)} if is_model_turn(turn) else turn
        for turn in turns_of(body)
    ]
    return body | {"contents": turns} if turns else body


def turns_of(body: Json) -> list[Any]:
    contents = body.get("contents")
    return contents if isinstance(contents, list) else []


def is_model_turn(turn: Any) -> bool:
    return isinstance(turn, dict) and turn.get("role") == "model"


def parts_of(turn: Json) -> list[Json]:
    parts = turn.get("parts")
    return [part for part in (parts if isinstance(parts, list) else [parts]) if isinstance(part, dict)]


def _holds_envelope(turn: Any) -> bool:
    return is_model_turn(turn) and any(
        is_envelope(part.get(name)) for part in parts_of(turn) for name in _SIGNATURE_FIELDS
    )


def with_placeholder_signatures(parts: list[Json], signs_pictures: bool) -> list[Json]:
    signed = []
    for part in parts:
        bare = {name: value for name, value in part.items() if name not in _SIGNATURE_FIELDS}
        needs_one = signs_pictures or any(name in bare for name in _CALL_FIELDS)
        # A part may hold nothing but a signature.
        signed.append(bare | {"thoughtSignature": PLACEHOLDER} if needs_one or not bare else bare)
    return signed
