"""What all sections of the config share: known keys only, and defaults for blanks."""

import re
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


def unknown(what: str, name: object, known: Any) -> str:
    """Returns the message for an unknown name, with the closest known name or else all of them."""
    if not known:
        return f"unknown {what} '{name}'. There are none yet, so add it first."
    by_lower_case = {str(each).lower(): each for each in known}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if close:
        return f"unknown {what} '{name}'. Did you mean '{by_lower_case[close[0]]}'?"
    return f"unknown {what} '{name}'. Choose from: {', '.join(sorted(known))}."


def require_known(what: str, names: Any, known: Any) -> None:
    """Raises ValueError at the first of `names` that is not in `known`. `what` is the noun for the message."""
    for name in names:
        if name not in known:
            raise ValueError(unknown(what, name, known))


def _require_known_keys(names: Any, known: Any) -> None:
    """Raises at a section's first unknown key, with a hint for the usual slips.

    What looks like no setting's name is not repeated, because it may be an API key.
    """
    for name in names:
        setting, colon, _ = name.partition(":")
        if colon and setting in known:
            raise ValueError(f"put a space after '{setting}:'")
        if re.fullmatch(r"\d{1,3}[A-Za-z]{0,3}", name):
            raise ValueError("holds a number with a comma in it. Write 1000 for 1,000, and 0.5 for 0,5")
        if not re.fullmatch(r"[A-Za-z_. -]{1,24}", name):
            raise ValueError(f"holds an unknown key. Choose from: {', '.join(sorted(known))}")
        require_known("key", [name], known)


def without_blanks(given: dict[str, Any]) -> dict[str, Any]:
    """Drops the keys that are left empty, or set from an empty variable, so that they take their defaults."""
    return {name: value for name, value in given.items() if value is not None and value != ""}


class Section(BaseModel):
    """The base of every part of the config. It is frozen, refuses unknown keys, and treats a blank as unset."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_with_values(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        _require_known_keys(given, cls.model_fields)
        kept = {name: value for name, value in given.items() if cls.keeps_blank(name)}
        return without_blanks(given) | kept

    @classmethod
    def keeps_blank(cls, setting: str) -> bool:
        """Tells whether a blank goes to the setting's own validator, because its default would grant too much."""
        return False
