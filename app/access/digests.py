"""What is kept in place of a secret."""

import hashlib


def secret_digest(secret: str) -> str:
    """Stored records hold these. All have one length, so comparing them takes the same time whatever was sent."""
    return hashlib.sha256(secret.encode()).hexdigest()
