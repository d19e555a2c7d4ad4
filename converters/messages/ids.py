"""Translates the ids of tool calls to and from Anthropic's form.

Anthropic's ids hold only plain characters and never repeat. Claude Code drops a call whose id it has seen.
"""

import re
import secrets

from converters.chat.signatures import record_key

_WRAPPED = re.compile(r"toolu_[0-9a-f]{16}_((?:[0-9a-f]{2})+)")


def new_id(prefix: str) -> str:
    """Returns a random id with this prefix."""
    return f"{prefix}_{secrets.token_hex(12)}"


def tool_use_id(call_id: str) -> str:
    """Returns the `toolu_` id that the client sees for a call.

    An id from an OpenAI-compatible server is encoded inside it, because some servers take back only their own.
    """
    key = record_key(call_id)
    if key:
        return f"toolu_{key}"
    if not call_id:
        return new_id("toolu")
    return f"toolu_{secrets.token_hex(8)}_{call_id.encode().hex()}"


def upstream_id(given: str) -> str:
    """Returns the server's id that `tool_use_id` encoded in this one. Any other id is returned as it is."""
    wrapped = _WRAPPED.fullmatch(given)
    if not wrapped:
        return given
    return bytes.fromhex(wrapped[1]).decode(errors="replace")
