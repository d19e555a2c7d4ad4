"""Packs records into an envelope: a string that the client sends back, as `encrypted_content` or a signature."""

import base64
from dataclasses import dataclass, field

import orjson

from converters.chat.signatures import CallRecord
from converters.jsonio import dumps
from converters.wire.validation import is_valid

CallRecords = dict[str, CallRecord]
# Six bytes, so that the base64 of every envelope starts with the same eight letters.
_MARK = b"gw2:\0\0"
_ENCODED_MARK = base64.b64encode(_MARK).decode()
EMPTY_ENVELOPE = base64.b64encode(_MARK + b"{}").decode()


@dataclass
class CarriedRecords:
    """The records that travel with the client, for when the store does not have them."""

    brought: CallRecords = field(default_factory=dict)
    """Those that came with the request."""
    to_carry: CallRecords = field(default_factory=dict)
    """Those that are still to be sent with the reply."""

    def unpack(self, envelope: object) -> bool:
        """Adds an envelope's records to `brought`, and returns whether it is an envelope.

        A damaged envelope counts as an empty one.
        """
        if not is_envelope(envelope):
            return False
        try:
            # Google's SDK decodes a signature, and sends it back in the URL-safe alphabet.
            records = orjson.loads(base64.urlsafe_b64decode(f"{envelope}==")[len(_MARK) :])
        except ValueError:
            return True
        if is_valid(CallRecords, records):
            self.brought |= records
        return True

    def pack(self) -> str | None:
        """Empties `to_carry` into an envelope. Returns None if there is nothing to carry."""
        if not self.to_carry:
            return None
        envelope = base64.b64encode(_MARK + dumps(self.to_carry)).decode()
        self.to_carry.clear()
        return envelope


def is_envelope(value: object) -> bool:
    """Returns whether a value starts like one of the gateway's envelopes, without decoding it."""
    return isinstance(value, str) and value.startswith(_ENCODED_MARK)
