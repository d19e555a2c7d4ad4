"""Homes. Only the key that made a file, cache or batch can reach it, and that key with its provider is its home."""

import asyncio
import hashlib
import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from app.archives.resources import Resource, ResourceIndex
from app.context import Caller, Home, RequestContext
from app.dispatch.attempts import NO_KEY, Attempts, deadline_passed
from app.dispatch.backend import Backend
from app.dispatch.keys import Key, fingerprint
from app.registry import Registry
from app.telemetry.metrics import Metrics
from converters.errors import (
    Forbidden,
    HomeKeyRemoved,
    InvalidRequest,
    KeyUnusable,
    LivesElsewhere,
    RateLimited,
    ResourceGone,
    Unauthorized,
)
from providers.resources import ResourceApi, resource_api_of

T = TypeVar("T")
Operation = Callable[[ResourceApi, str | None], Awaitable[T]]
"""A call about a resource. It is given a provider's resource API and the key to use."""


@dataclass
class Homes:
    """Chooses the key for a new resource, and runs calls about an existing one with the key that made it."""

    registry: Registry
    backends: Mapping[str, Backend]
    resource_index: ResourceIndex
    metrics: Metrics

    async def run(
        self,
        context: RequestContext,
        home: Home,
        operation: Operation[T],
        repeatable: bool = True,
        timed: bool = True,
        service: str = "",
    ) -> T:
        """Runs an operation on a home's key and no other. A transfer, which bounds its own waits, is not `timed`."""
        backend, key = self.locate(context.caller, home)
        api = self.api(backend.provider.name)
        seconds = backend.config.timeout.total
        deadline = asyncio.get_running_loop().time() + seconds if timed else math.inf
        # A 429 here pauses the key for this service or route only. Its models stay in use.
        attempts = Attempts(context, backend, self.metrics, service or context.route, deadline)
        attempts.pin(key)
        context.provider = backend.provider.name
        try:
            async with asyncio.timeout(seconds if timed else None):
                return await attempts.run(lambda secret: operation(api, secret), lambda: repeatable)
        except TimeoutError:
            raise deadline_passed(context, seconds) from None

    async def create(
        self, context: RequestContext, operation: Operation[T], provider: str | None = None, repeatable: bool = True
    ) -> tuple[Home, T]:
        """Makes a new resource: beside those that the request names, else beside the caller's others, else anywhere.

        A key that is refused made nothing, so the next is tried. A rate limit moves only a caller who has nothing yet.
        """
        await self.resource_index.require_room(context.caller.scope)
        if context.home:
            return context.home, await self.run(context, context.home, operation, repeatable)
        provider = provider or self._usual_provider(context.caller)
        # By key alone, because its provider may have had another name then.
        used = [Home(provider, key) for key in await self.resource_index.home_keys(context.caller.scope)]
        homes = self._homes(context.caller, provider)
        *spare, last = dict.fromkeys([*(home for home in used if home in homes), *homes])
        for home in spare:
            try:
                return home, await self.run(context, home, operation, repeatable)
            except (KeyUnusable, RateLimited) as error:
                if home in used and not isinstance(error, KeyUnusable):
                    raise
        return last, await self.run(context, last, operation, repeatable)

    async def delete(self, context: RequestContext, resource: Resource) -> bool:
        """Deletes a file or cache at Gemini, and tells whether it is gone there. Its record is not touched.

        One whose key has left the config is out of reach. It stays until it expires, and the reply says so.
        """
        try:
            await self.run(context, resource.home, lambda api, key: api.request("DELETE", resource.name, key))
        except ResourceGone:
            pass
        except HomeKeyRemoved:
            context.adjustments.note(resource.kind, "left_at_google")
            return False
        return True

    def api(self, provider: str) -> ResourceApi:
        """Returns a provider's API for files, caches and batches, or raises if it has none."""
        backend = self.backends.get(provider)
        if backend and (api := resource_api_of(backend.provider)):
            return api
        message = f"The provider '{provider}' has no API for files, caches or batches. Only Gemini's own API does."
        raise InvalidRequest(message, code="unsupported_endpoint")

    def api_at(self, home: Home) -> ResourceApi:
        """Returns a home's resource API, for an upload step that needs no key and so has no caller."""
        holders = [name for name, backend in self.backends.items() if _pooled_key(backend, home)]
        if holders and home.provider not in holders:
            return self.api(holders[0])  # The provider has been renamed.
        backend = self.backends.get(home.provider)
        # A provider with no keys takes the caller's own, which these steps do not bring.
        if not holders and (backend is None or backend.keys.keys):
            raise _key_removed(home)
        return self.api(home.provider)

    def locate(self, caller: Caller, home: Home) -> tuple[Backend, Key]:
        """Returns a home's backend and key. A key is followed to a provider that has been renamed."""
        if caller.own_key and home == Home(home.provider, fingerprint(caller.own_key)):
            backend = self.backends.get(home.provider)
            if backend and not backend.keys.keys:
                return backend, Key(caller.own_key, "caller")
        for name in sorted(self.backends, key=lambda name: name != home.provider):
            if key := _pooled_key(self.backends[name], home):
                return self.backends[name], key
        raise _key_removed(home)

    def key_at(self, caller: Caller, home: Home, provider: str) -> Key:
        """Returns the home's key as this provider holds it. Two providers may have one key for one address."""
        backend, key = self.locate(caller, home)
        asked = self.backends[provider]
        if asked is backend:
            return key
        if asked.config.base_url == backend.config.base_url and (shared := _pooled_key(asked, home)):
            return shared
        raise LivesElsewhere(
            f"The request names a file or cache that is kept with the provider '{backend.provider.name}', "
            f"and its model is served by '{provider}', which cannot read it. Send the content itself."
        )

    def _usual_provider(self, caller: Caller) -> str:
        """Returns the provider for a new file, which names no model: that of the caller's likeliest models."""
        names = [
            self.registry.default_model or "",
            *(caller.client.models if caller.client else ()),
            *self.registry.names,
        ]
        names = [self.registry.without_prefix(name.removeprefix("models/")) for name in names if name]
        allowed = [name for name in names if caller.may_use(name, self.registry.prefixes_for(name))]
        targets = [self.registry.target(name) for name in allowed]
        # A client that is kept from a provider's models must not be able to send its data there.
        providers = [target.provider for target in targets if target]
        if not providers:
            raise Forbidden(f"The client '{caller.name}' may use no model, so it has nowhere to keep a file.")
        able = [name for name in providers if resource_api_of(self.backends[name].provider)]
        with_key = [name for name in able if self.backends[name].keys.keys or caller.own_key]
        return (with_key or able or providers)[0]

    def _homes(self, caller: Caller, provider: str) -> list[Home]:
        """Returns the provider's possible homes. Each caller has an order of its own, the same on every replica."""
        self.api(provider)
        digests = [key.digest for key in self.backends[provider].keys.keys]
        if not digests and not caller.own_key:
            raise Unauthorized(NO_KEY.format(provider), cause="no_provider_key")
        digests.sort(key=lambda digest: hashlib.sha256(f"{caller.scope}\n{digest}".encode()).digest())
        return [Home(provider, digest) for digest in digests or [fingerprint(caller.own_key or "")]]


def _pooled_key(backend: Backend, home: Home) -> Key | None:
    keys = backend.keys.keys if resource_api_of(backend.provider) else []
    return next((key for key in keys if key.digest == home.key), None)


def _key_removed(home: Home) -> HomeKeyRemoved:
    return HomeKeyRemoved(
        f"This was made with a key of the provider '{home.provider}' that is no longer in the gateway's config, "
        "and no other key can reach it. Upload or create it again."
    )
