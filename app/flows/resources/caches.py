"""Makes, finds and changes Gemini's cached contents for their owners."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from app.archives.calls import CallArchive
from app.archives.resources import Resource
from app.context import RequestContext
from app.dispatch.upstream import Upstream
from app.flows.chat.state import StateKeeper
from app.flows.resources.files import FileFlow
from app.flows.resources.ownership import not_found
from converters import passthrough
from converters.cached_prompts import summarize_cache
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.resources.files import timestamp
from converters.state.native import without_envelopes

_MASKS = ("updateMask", "update_mask")


@dataclass
class CacheFlow:
    """Handles the calls about cached contents, and keeps their records in step with Gemini."""

    files: FileFlow
    """A cache is recorded, refreshed and deleted as a file is."""
    calls: CallArchive

    async def create(self, upstream: Upstream, request: Json) -> Json:
        """Makes a cache at Gemini, records it as the caller's, and returns Gemini's reply."""
        context = upstream.context
        body = without_envelopes(passthrough.naming(request, upstream.model), context.adjustments)
        body = await StateKeeper(self.calls, upstream).without_foreign_signatures(body)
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
            resource = Resource("cache", cache["name"], context.caller.scope, home, expires, {"gemini": cache})
        resource.fields["summary"] = summarize_cache(body)
        await self.files.keep(context, resource)
        return cache

    async def find(self, context: RequestContext, cache_id: str) -> Resource:
        """Returns the record of the caller's cache, or raises NotFound."""
        name = f"cachedContents/{cache_id}"
        [resource] = await self.files.resource_index.find(context.caller.scope, [name])
        if resource is None:
            raise not_found("cache", name)
        return resource

    async def update(
        self, context: RequestContext, resource: Resource, request: Json, query: Mapping[str, str]
    ) -> Json:
        """Changes the expiry. The record must follow, or the cache would outlive its owner's claim."""
        resource_index = self.files.resource_index
        resource_index.require_writes()
        mask = {name: query[name] for name in _MASKS if name in query}
        cache = await self.files.ask(
            context, resource, lambda api, key: api.request("PATCH", resource.name, key, request, mask)
        )
        with reading_reply():
            expires = timestamp(cache["expireTime"])
        await resource_index.save(replace(resource, expires=expires, fields=resource.fields | {"gemini": cache}))
        return cache
