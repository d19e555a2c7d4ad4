"""Keeps what an upstream issues for itself, and gives it back on later turns. See `converters.state`."""

from collections import Counter

from app.archives.calls import CallArchive
from app.dispatch.upstream import Destination
from converters.chat.signatures import CallRecord, record_key
from converters.errors import reading_reply
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, dumps
from converters.state import origins
from converters.state.envelope import CallRecords, CarriedRecords
from converters.state.restoring import GEMINI, Restored, Restorer

_RECORDS_AT_ONCE = 256


class StateKeeper:
    """Stores the signatures and reasoning in one request's replies, and restores those of its history."""

    def __init__(
        self,
        archive: CallArchive,
        destination: Destination,
        messages: list[Json] | None = None,
        carried: CarriedRecords | None = None,
    ) -> None:
        self.records: CallRecords = {}
        """The records of the history that this target issued."""
        self._archive = archive
        self._destination = destination
        self._scope = destination.context.caller.scope
        self._carried = carried
        traits = destination.traits
        # Signatures hold across the keys and models of one Google API. Any other server takes only its own state.
        if traits.uses_thought_signatures:
            self._issuer = traits.dialect.issuer
        else:
            self._issuer = f"provider:{destination.provider_name}"
        self.tracks_origins = destination.has_other_dialects
        self._restorer = Restorer(messages or [], self._issuer, traits.uses_thought_signatures)
        self.trail = self._restorer.trail

    async def restore(self, expansion: ExpansionLimit) -> Restored:
        """Returns the history with this target's own state in it. A record's size counts each time it is named."""
        named = list(self._restorer.keys())
        records = await self._load_counted(Counter(named), expansion) if named else {}
        if self._carried:
            self._carried.to_carry.clear()
        self.records = {key: record for key, record in records.items() if record.get("issuer", GEMINI) == self._issuer}
        return self._restorer.restore(records, self._destination.context.adjustments)

    async def keep(self, records: CallRecords) -> None:
        """Stores records. This comes before the client hears of them, because its next turn may need them at once."""
        if not records:
            return
        signed = {key: self._with_issuer(record) for key, record in records.items()}
        await self._archive.save(self._scope, signed)
        if self._carried:
            # A call that the gateway named has its signature carried beside it already.
            self._carried.to_carry |= {key: record for key, record in signed.items() if not record_key(key)}

    async def keep_for_text(self, text: str, record: CallRecord) -> None:
        """Stores the signature of a reply that made no call. Only an image model requires it back."""
        key = self.trail.text_key(text)
        if self._destination.profile.signs_pictures:
            await self.keep({key: record})
        else:
            self._archive.save_soon(self._scope, key, self._with_issuer(record))

    async def keep_origins(self, events: list[Json]) -> None:
        """Notes which API issued the signatures in a Gemini reply. Only needed where `tracks_origins` is set."""
        required: CallRecords = {}
        with reading_reply():
            signed_parts = list(origins.signed_in_reply(events))
        for key, part in signed_parts:
            if "text" in part and not self._destination.profile.signs_pictures:
                self._archive.save_soon(self._scope, key, self._with_issuer({}))
            else:
                required[key] = {}
        await self.keep(required)

    async def without_foreign_signatures(self, body: Json) -> Json:
        """Returns a Gemini body without what Google's other API signed, however the client carried it."""
        keys = origins.keys_in_history(body) if self.tracks_origins else []
        foreign: set[str] = set()
        for start in range(0, len(keys), _RECORDS_AT_ONCE):
            found = await self._load(keys[start : start + _RECORDS_AT_ONCE])
            foreign.update(key for key, record in found.items() if record.get("issuer") != self._issuer)
        if not foreign:
            return body
        self._destination.context.adjustments.note("thought_signature", "foreign_state_removed")
        return origins.without_signatures(body, foreign, self._destination.profile.signs_pictures)

    async def _load_counted(self, uses: Counter[str], expansion: ExpansionLimit) -> CallRecords:
        keys = list(uses)
        records: CallRecords = {}
        for start in range(0, len(keys), _RECORDS_AT_ONCE):
            found = await self._load(keys[start : start + _RECORDS_AT_ONCE])
            size = sum(len(dumps(record)) * uses[key] for key, record in found.items())
            expansion.add(size, "the signatures and reasoning of its earlier turns", "messages")
            records |= found
        return records

    async def _load(self, keys: list[str]) -> CallRecords:
        brought = self._carried.brought if self._carried else {}
        return await self._archive.load(self._scope, keys) | {key: brought[key] for key in keys if key in brought}

    def _with_issuer(self, record: CallRecord) -> CallRecord:
        return record | {"issuer": self._issuer}
