"""Sends what an upstream issued (signatures, reasoning, `extra_content`) back to it, and to no other upstream.

Each piece is a record that names its issuer. `keys` computes the key that it is stored under, `collecting` takes it
from a reply, and `restoring` puts it back into a history. Records are stored, and also travel with the client in an
`envelope`. `native` and `origins` handle histories in Gemini's format.
"""
