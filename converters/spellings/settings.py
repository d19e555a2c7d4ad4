"""Moves a setting from the field that another API has for it to the route's own."""

from collections.abc import Mapping
from typing import Any

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import Json


def move_settings(body: Json, own_names: Mapping[str, str], adjustments: Adjustments) -> dict[str, str]:
    """Moves each setting in `own_names` to its own name, in place. A name may be one level deep, as `text.format` is.

    Where the body has both, its own field wins, and the other is left for the translation to report.
    Returns the client's name for each setting that was moved.
    """
    moved = {}
    for foreign, own in own_names.items():
        value = _value_at(body, foreign)
        if value is None or not _is_vacant(body, own):
            continue
        _remove(body, foreign)
        holder, _, name = own.rpartition(".")
        if holder:
            body[holder] = (body.get(holder) or {}) | {name: value}
        else:
            body[name] = value
        adjustments.note(foreign, f"read_as:{own}")
        moved[own] = foreign
    return moved


def move_history(body: Json, foreign: str, own: str, adjustments: Adjustments) -> None:
    """Moves the conversation from `foreign` to `own`, in place. Raises if the body has one in each."""
    history = body.pop(foreign, None)
    if not history:
        return
    if body.get(own):
        raise two_histories(foreign, own)
    body[own] = history
    adjustments.note(foreign, f"read_as:{own}")


def two_histories(foreign: str, own: str) -> InvalidRequest:
    """Returns the error for a body that has a conversation in two formats."""
    return InvalidRequest(f"The body has both '{own}' and '{foreign}'. Send one of them.", param=foreign)


def flat_format(form: Any) -> Any:
    """Returns chat's `response_format` with its schema beside its type, as Responses and Messages write it."""
    if isinstance(form, dict) and isinstance(form.get("json_schema"), dict):
        return {**form["json_schema"], "type": form.get("type")}
    return form


def nested_format(form: Any) -> Any:
    """Returns a format whose schema stands beside its type as chat's `response_format`."""
    if not isinstance(form, dict) or form.get("type") != "json_schema" or "json_schema" in form:
        return form
    described = {name: value for name, value in form.items() if name != "type"}
    return {"type": "json_schema", "json_schema": {"name": "response", **described}}


def _value_at(body: Json, path: str) -> Any:
    holder, _, name = path.rpartition(".")
    fields = body.get(holder) if holder else body
    return fields.get(name) if isinstance(fields, dict) else None


def _is_vacant(body: Json, path: str) -> bool:
    holder = path.rpartition(".")[0]
    return _value_at(body, path) is None and isinstance(body.get(holder) or {}, dict)


def _remove(body: Json, path: str) -> None:
    holder, _, name = path.rpartition(".")
    if not holder:
        del body[name]
        return
    body[holder] = {other: value for other, value in body[holder].items() if other != name}
    if not body[holder]:
        del body[holder]
