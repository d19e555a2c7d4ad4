"""Which models are on offer and which providers are up, asked of the upstreams now and then."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar

from app.context import Caller
from app.dispatch.backend import Backend
from app.dispatch.health import ProviderCheck
from app.registry import MAX_NAME_LENGTH, Registry
from converters.errors import GatewayError, KeyUnusable
from converters.models import ListedModel, ModelInfo

T = TypeVar("T")
Models = dict[str, ModelInfo]
_LIST_SECONDS = 300
_RETRY_SECONDS = 2
_MOST_LISTS = 64
_BRIEF_WAIT_SECONDS = 1


class _Cached(Generic[T]):
    """An upstream's answer, which is asked for again once it is `seconds` old.

    Callers share one question in flight. The last good answer outlives a failure.
    """

    def __init__(self, ask: Callable[[], Coroutine[Any, Any, T]], seconds: float) -> None:
        self.value: T | None = None
        self.error: GatewayError | None = None
        self._ask = ask
        self._seconds = seconds
        self._expires = 0.0
        self._task: asyncio.Task[None] | None = None

    def refreshed(self) -> Awaitable[None]:
        """Starts a refresh if one is due, and returns something to await for the end of the latest one."""
        if self._task is None or (self._task.done() and time.monotonic() >= self._expires):
            self._task = asyncio.create_task(self._refresh())
        return asyncio.shield(self._task)

    async def latest(self) -> T | None:
        """Returns the last good answer, and waits only if there is none yet.

        An old answer serves while a new one is fetched, so that a stalled upstream holds nobody up.
        """
        refresh = self.refreshed()
        if self.value is None:
            await refresh
        return self.value

    async def _refresh(self) -> None:
        try:
            self.value = await self._ask()
            self.error = None
            self._expires = time.monotonic() + self._seconds
        except GatewayError as error:
            self.error = error
            self._expires = time.monotonic() + _RETRY_SECONDS


class Catalog:
    """Lists the models on offer and the providers' health, from the config and from what the upstreams say."""

    def __init__(self, registry: Registry, backends: Mapping[str, Backend], lacking_keys: list[str]) -> None:
        self._registry = registry
        self._backends = backends
        self._lacking_keys = lacking_keys
        self._lists: dict[tuple[str, str | None], _Cached[Models]] = {}
        self._checks = {name: ProviderCheck(backend.check) for name, backend in backends.items()}

    async def provider_states(self) -> dict[str, str]:
        """Returns each provider's health by name. One that lacks a key is `no_key`."""
        states = await asyncio.gather(*(check.state() for check in self._checks.values()))
        return dict(zip(self._checks, states, strict=True)) | dict.fromkeys(self._lacking_keys, "no_key")

    async def listing(self, caller: Caller) -> list[ListedModel]:
        """Returns the models that a caller may use: the config's full names, then those that patterns let through."""
        known = await self._upstream_models(caller)
        names = [*self._registry.exact_names, *self._registry.names_let_through(known)]
        listed = [self._listed(name, caller, known) for name in dict.fromkeys(names)]
        return [model for model in listed if model]

    async def describe(self, name: str, caller: Caller) -> ListedModel | None:
        """Returns one model as a listing shows it, or None if it is unknown or the caller may not use it."""
        if len(name) > MAX_NAME_LENGTH:
            return None
        return self._listed(name, caller, await self._upstream_models(caller))

    async def lists_at_hand(self) -> dict[str, Models | None]:
        """Returns each provider's own list of models, or None for one that does not give it within a moment."""
        lists = {name: self._list(name, None) for name in self._backends}
        refreshes = {name: cached.refreshed() for name, cached in lists.items()}
        # A provider that has failed before is not waited for again.
        first_answers = [refreshes[name] for name, cached in lists.items() if cached.value is None and not cached.error]
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*first_answers), _BRIEF_WAIT_SECONDS)
        return {name: cached.value for name, cached in lists.items()}

    def _listed(self, name: str, caller: Caller, known: Mapping[str, Models | None]) -> ListedModel | None:
        plain_name = self._registry.without_prefix(name)
        target = self._registry.target(plain_name)
        if target is None or not caller.may_use(plain_name, self._registry.prefixes_for(plain_name)):
            return None
        models = known[target.provider]
        # A pattern lets any name through, so there the upstream's list decides what exists.
        is_unlisted = models is not None and target.model not in models
        if is_unlisted and target.is_wildcard and self._backends[target.provider].traits.dialect.lists_every_model:
            return None
        return ListedModel(name, target.provider, (models or {}).get(target.model) or ModelInfo(name), target.profile)

    async def _upstream_models(self, caller: Caller) -> dict[str, Models | None]:
        """Returns each provider's own list of models, or None for one that has never answered.

        Raises if the only provider refuses the caller's own key.
        """
        keyless = [name for name, backend in self._backends.items() if not backend.config.pays_itself]
        # With two providers that could want the caller's key, there is no telling whose it is.
        own_keys = {}
        if len(keyless) == 1:
            own_keys[keyless[0]] = caller.own_key
        lists = {name: self._list(name, own_keys.get(name)) for name in self._backends}
        answers = await asyncio.gather(*(cached.latest() for cached in lists.values()))
        # Chat apps test a key by listing models.
        if caller.own_key and len(lists) == len(keyless) == 1:
            error = lists[keyless[0]].error
            if isinstance(error, KeyUnusable):
                raise error.with_traceback(None)
        return dict(zip(lists, answers, strict=True))

    def _list(self, provider: str, own_key: str | None) -> _Cached[Models]:
        """Returns the cached list of a provider's models, as one key sees them."""

        async def ask() -> Models:
            return {model.name: model for model in await self._backends[provider].list_models(own_key)}

        if (provider, own_key) not in self._lists and len(self._lists) >= _MOST_LISTS + len(self._backends):
            self._lists.clear()
        return self._lists.setdefault((provider, own_key), _Cached(ask, _LIST_SECONDS))
