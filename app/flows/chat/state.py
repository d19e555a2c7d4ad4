"""Keeps what an upstream issues for itself, and gives it back on later turns. See `converters.state`."""

from collections import Counter

from app.archives.calls import CallArchive
from app.dispatch.upstream import Upstream
from converters.chat.signatures import CallRecord, record_key
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, dumps
from converters.state import origins
from converters.state.envelope import CallRecords, CarriedRecords
from converters.state.restoring import GEMINI, Restored, Restorer

_RECORDS_AT_ONCE = 256


class StateKeeper:
    """Serves one request on one target."""

    def __init__(
        self, archive: CallArchive, upstream: Upstream, messages: list[Json], baggage: CarriedRecords | None
    ) -> None:
        self.records: CallRecords = {}
        """Those of the history that this target issued."""
        self._archive = archive
        self._upstream = upstream
        self._scope = upstream.context.caller.scope
        # Signatures hold across the keys and models of one API. Each other server has only its own.
        self._issuer = upstream.dialect.issuer if upstream.is_gemini else f"provider:{upstream.provider.name}"
        self._baggage = baggage
        self.tracks_origins = upstream.has_other_dialects
        self._restorer = Restorer(messages, self._issuer, upstream.is_gemini)
        self.trail = self._restorer.trail

    async def restore(self, expansion: ExpansionLimit) -> Restored:
        """The history with this target's own state in it. A record counts each time that the history names it."""
        named = list(self._restorer.keys())
        records = await self._load_counted(Counter(named), expansion) if named else {}
        if self._baggage:
            self._baggage.to_carry.clear()
        self.records = {key: record for key, record in records.items() if record.get("issuer", GEMINI) == self._issuer}
        return self._restorer.restore(records, self._upstream.context.adjustments)

    async def keep(self, records: CallRecords) -> None:
        """Stores records. This comes before the client hears of them, because its next turn may need them at once."""
        if not records:
            return
        signed = {key: self._signed(record) for key, record in records.items()}
        await self._archive.save(self._scope, signed)
        if self._baggage:
            # A call that the gateway named has its signature carried beside it already.
            self._baggage.to_carry |= {key: record for key, record in signed.items() if not record_key(key)}

    async def keep_for_text(self, text: str, record: CallRecord) -> None:
        key = self.trail.text_key(text)
        if self._upstream.profile.signs_pictures:
            await self.keep({key: record})
        else:
            self._archive.save_soon(self._scope, key, self._signed(record))

    async def keep_origins(self, events: list[Json]) -> None:
        """Notes which API issued the signatures in a Gemini reply. Only needed where `tracks_origins` is set."""
        required: CallRecords = {}
        for key, part in origins.signed_in_reply(events):
            if "text" in part and not self._upstream.profile.signs_pictures:
                self._archive.save_soon(self._scope, key, self._signed({}))
            else:
                required[key] = {}
        await self.keep(required)

    async def without_foreign_signatures(self, body: Json) -> Json:
        """A Gemini body without what Google's other API signed, however the client carried it."""
        keys = origins.keys_in_history(body) if self.tracks_origins else []
        foreign: set[str] = set()
        for start in range(0, len(keys), _RECORDS_AT_ONCE):
            found = await self._load(keys[start : start + _RECORDS_AT_ONCE])
            foreign.update(key for key, record in found.items() if record.get("issuer") != self._issuer)
        if not foreign:
            return body
        self._upstream.context.adjustments.note("thought_signature", "foreign_state_removed")
        return origins.without_signatures(body, foreign, self._upstream.profile.signs_pictures)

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
        brought = self._baggage.brought if self._baggage else {}
        return await self._archive.load(self._scope, keys) | {key: brought[key] for key in keys if key in brought}

    def _signed(self, record: CallRecord) -> CallRecord:
        return record | {"issuer": self._issuer}
