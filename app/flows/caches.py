"""Gemini's cached contents."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from app.context import RequestContext
from app.dispatch.upstream import Upstream
from app.flows.files import FileFlow
from app.flows.named import not_found
from app.flows.state import StateKeeper
from app.store.calls import CallArchive
from app.store.things import Thing
from converters import passthrough
from converters.errors import reading_reply
from converters.files import timestamp
from converters.jsonio import Json
from converters.state.native import without_envelopes

_MASKS = ("updateMask", "update_mask")


@dataclass
class CacheFlow:
    files: FileFlow
    """A cache is recorded, refreshed and deleted as a file is."""
    calls: CallArchive

    async def create(self, upstream: Upstream, request: Json) -> Json:
        context = upstream.context
        body = without_envelopes(passthrough.naming(request, upstream.model), context.adjustments)
        body = await StateKeeper(self.calls, upstream, [], None).without_foreign_signatures(body)
        body = await upstream.prepare("generate", body)
        # A second try could leave a first cache behind, whose storage is billed.
        home, cache = await self.files.homes.create(
            context,
            lambda api, key: api.request("POST", "cachedContents", key, body),
            upstream.provider.name,
            repeatable=False,
        )
        with reading_reply():
            expires = timestamp(cache["expireTime"])
            thing = Thing("cache", cache["name"], context.caller.scope, home, expires, {"gemini": cache})
        await self.files.keep(context, thing)
        return cache

    async def find(self, context: RequestContext, cache_id: str) -> Thing:
        name = f"cachedContents/{cache_id}"
        [thing] = await self.files.things.find(context.caller.scope, [name])
        if thing is None:
            raise not_found("cache", name)
        return thing

    async def update(self, context: RequestContext, thing: Thing, request: Json, query: Mapping[str, str]) -> Json:
        """Changes the expiry. The record must follow, or the cache would outlive its owner's claim."""
        things = self.files.things
        things.require_writes()
        mask = {name: query[name] for name in _MASKS if name in query}
        cache = await self.files.ask(
            context, thing, lambda api, key: api.request("PATCH", thing.name, key, request, mask)
        )
        with reading_reply():
            expires = timestamp(cache["expireTime"])
        await things.save(replace(thing, expires=expires, fields={"gemini": cache}))
        return cache
