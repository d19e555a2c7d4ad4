"""Ids of tool calls. Anthropic's are plain and never repeat, and Claude Code drops a call whose id it has seen."""

import re
import secrets

from converters.chat.signatures import record_key

_WRAPPED = re.compile(r"toolu_[0-9a-f]{16}_((?:[0-9a-f]{2})+)")


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(12)}"


def tool_use_id(call_id: str) -> str:
    """The id for the client. Another server's is kept inside it, because some take back only their own."""
    if key := record_key(call_id):
        return f"toolu_{key}"
    return f"toolu_{secrets.token_hex(8)}_{call_id.encode().hex()}" if call_id else new_id("toolu")


def upstream_id(given: str) -> str:
    wrapped = _WRAPPED.fullmatch(given)
    return bytes.fromhex(wrapped[1]).decode(errors="replace") if wrapped else given
