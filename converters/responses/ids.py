"""Ids of responses and their items. An item's id holds its response's token, so one stored record serves both."""

import re
import secrets

_TOKEN = re.compile(r"[a-z]+_([0-9a-f]{32})(?:_\d+)?")
_SEAL = "gw1:"


def new_token() -> str:
    """Returns the random part that the ids of a new response and its items share."""
    return secrets.token_hex(16)


def token_of(any_id: str) -> str | None:
    """Returns the token in the id of a response or an item, or None if the id is not in the gateway's form."""
    found = _TOKEN.fullmatch(any_id)
    return found[1] if found else None


def sealed(signature: str) -> str:
    """Returns a thought signature as `encrypted_content`, marked so that OpenAI's own is never mistaken for one."""
    return _SEAL + signature


def unsealed(encrypted_content: object) -> str | None:
    """Returns the thought signature that `sealed` marked, or None for any other value."""
    if isinstance(encrypted_content, str) and encrypted_content.startswith(_SEAL):
        return encrypted_content.removeprefix(_SEAL)
    return None
