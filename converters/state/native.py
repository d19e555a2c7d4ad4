"""Replaces the signatures that Gemini would refuse in a Gemini-format history, where other models wrote turns."""

from typing import Any

from converters.adjustments import Adjustments
from converters.chat.signatures import PLACEHOLDER
from converters.jsonio import Json
from converters.state.envelope import is_envelope

_SIGNATURE_FIELDS = ("thoughtSignature", "thought_signature")
_CALL_FIELDS = ("functionCall", "function_call")


def without_envelopes(body: Json, adjustments: Adjustments) -> Json:
    """Returns the body without other servers' state: envelopes, and the thoughts that lead up to them."""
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
            continue
        parts = [part for part in parts_of(turn) if not part.get("thought")]
        if parts:
            kept.append(turn | {"parts": with_placeholder_signatures(parts, signs_pictures=False)})
    return body | {"contents": kept[::-1]}


def with_placeholders(body: Json, signs_pictures: bool) -> Json:
    """Returns the body with no signature but Google's placeholder, for when Gemini refused its own."""
    turns = []
    for turn in turns_of(body):
        if is_model_turn(turn):
            turn = turn | {"parts": with_placeholder_signatures(parts_of(turn), signs_pictures)}
        turns.append(turn)
    if not turns:
        return body
    return body | {"contents": turns}


def turns_of(body: Json) -> list[Any]:
    """Returns the `contents` of a body that has not been validated, or no turns if that is not a list."""
    contents = body.get("contents")
    return contents if isinstance(contents, list) else []


def is_model_turn(turn: Any) -> bool:
    """Returns whether an item of `contents`, of any shape, has the role `model`."""
    return isinstance(turn, dict) and turn.get("role") == "model"


def parts_of(turn: Json) -> list[Json]:
    """Returns those of a turn's parts that are objects. As at Google, a single part counts as a list of one."""
    parts = turn.get("parts")
    if not isinstance(parts, list):
        parts = [parts]
    return [part for part in parts if isinstance(part, dict)]


def _holds_envelope(turn: Any) -> bool:
    return is_model_turn(turn) and any(
        is_envelope(part.get(name)) for part in parts_of(turn) for name in _SIGNATURE_FIELDS
    )


def with_placeholder_signatures(parts: list[Json], signs_pictures: bool) -> list[Json]:
    """Returns copies of the parts without signatures, but with the placeholder where one is required.

    Every call requires one. With `signs_pictures`, every part does.
    """
    signed = []
    for part in parts:
        bare = {name: value for name, value in part.items() if name not in _SIGNATURE_FIELDS}
        needs_one = signs_pictures or any(name in bare for name in _CALL_FIELDS)
        # A part may hold nothing but a signature.
        if needs_one or not bare:
            bare["thoughtSignature"] = PLACEHOLDER
        signed.append(bare)
    return signed
