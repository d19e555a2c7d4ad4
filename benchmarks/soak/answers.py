"""The right answer to a request is a function of its nonces, known to the upstream and to the client alike."""

import re
import uuid
from collections.abc import Sequence

PRIMARY, FALLBACK = "gemini-4-hydrogen", "gemini-3.8-flash"
TOOL = "lookup"
IDLE_TIMEOUT = 2  # the gateway's: the upstream stalls for longer than this
SIGNATURE_KEPT, SIGNATURE_LOST, SIGNATURE_FOREIGN = "kept", "lost", "foreign"

_NONCE = re.compile(rb"nonce-[0-9a-f]{16}")


def new_nonce() -> str:
    return f"nonce-{uuid.uuid4().hex[-16:]}"


def nonces_in(body: bytes) -> list[str]:
    return [nonce.decode() for nonce in dict.fromkeys(_NONCE.findall(body))]


def pieces(nonces: Sequence[str], signature: str = "") -> list[str]:
    """Every piece is numbered and names its request, so a lost, repeated or stray one shows."""
    return [*(f"{number}:{'+'.join(nonces)} " for number in range(5)), f"end {signature}."]


def text(nonces: Sequence[str], signature: str = "") -> str:
    return "".join(pieces(nonces, signature))


def vector(nonce: str) -> list[float]:
    """Of unit length and exact in float32, so that neither normalising nor base64 changes it."""
    bits = int(nonce.removeprefix("nonce-"), 16)
    return [0.125 if bits >> place & 1 else -0.125 for place in range(64)]
