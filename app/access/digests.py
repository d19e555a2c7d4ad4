"""The hash that is stored and compared in place of a secret."""

import hashlib


def secret_digest(secret: str) -> str:
    """Returns a secret's SHA-256 in hex, which stored records hold in its place.

    All digests have one length, so comparing them takes the same time whatever was sent.
    """
    return hashlib.sha256(secret.encode()).hexdigest()
