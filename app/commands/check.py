"""`gemini-gateway check`: is the config sound, can the store be written, and does each key work?"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from difflib import get_close_matches
from functools import partial

from app.access import require_safe_listener
from app.access.callers import NO_PROVIDER_KEY
from app.config.ignored import ignored_warning
from app.config.schema import Config
from app.dispatch.backend import Backend
from app.gateway import Gateway
from app.registry import is_pattern
from app.store.base import StoreError
from app.telemetry import log
from converters.errors import GatewayError


async def check(config: Config) -> bool:
    """Prints the state of the config, the store and each key, and tells whether all work. Warnings do not fail it."""
    # First, because an ignored GATEWAY_API_KEY may be why the listener is unsafe.
    for variable in config.ignored_variables:
        print(f"warning: {ignored_warning(variable)}")
    require_safe_listener(config)
    log.choose_format("text")
    gateway = Gateway(config)
    print("config: ok")
    try:
        await gateway.store.check()
        store_works = gateway.store.state == "ok"
        if gateway.store.problem:
            print(f"store: {gateway.store.state} ({gateway.store.problem})")
        else:
            print(f"store: {gateway.store.state}")
        await _warn_of_eviction(gateway)
        await _warn_of_refused_history(gateway)
        working = [backend for backend in gateway.backends.values() if await _check_keys(gateway, backend)]
        for backend in working:
            async for warning in _unlisted_models(gateway, backend):
                print(f"warning: {warning}")
        for client in config.clients:
            for name in client.models:
                if not is_pattern(name) and not gateway.registry.target(name.removeprefix("models/")):
                    print(f"warning: the client '{client.name}' may use '{name}', which is not in 'models'.")
        return len(working) == len(gateway.backends) and store_works
    finally:
        await gateway.close()


async def _warn_of_eviction(gateway: Gateway) -> None:
    # Some hosted servers do not answer this question.
    with suppress(StoreError):
        if gateway.store.state == "ok" and await gateway.store.records.may_be_evicted():
            print("warning: this Redis may evict clients and usage totals. Set its maxmemory-policy to volatile-lru.")


async def _warn_of_refused_history(gateway: Gateway) -> None:
    if gateway.recorder and gateway.store.state == "ok":
        try:
            await gateway.shared.journal.check()
        except StoreError as error:
            print(f"warning: the store does not take the history of requests ({error}).")


async def _check_keys(gateway: Gateway, backend: Backend) -> bool:
    """Tries each of a provider's keys, or its credentials, prints the results, and tells whether all work."""
    name = backend.provider.name
    keys = backend.keys.keys
    all_work = True
    if name in gateway.config.providers_lacking_keys:
        print(f"{name}: failed (no_key): {NO_PROVIDER_KEY}")
        return False
    if backend.config.needs_callers_key:
        print(f"{name}: has no keys to try. Each caller sends their own.")
        if backend.config.base_url:
            await _warn_of_bad_address(backend)
        return True
    for label, secret in [(key.label, key.secret) for key in keys] or [(name, None)]:
        try:
            await backend.ask(backend.provider.check, secret)
            print(f"{label}: ok")
        except GatewayError as error:
            error.scrub(gateway.secrets.keys)
            print(f"{label}: failed ({error.code}): {error.message}")
            all_work = False
    return all_work


async def _warn_of_bad_address(backend: Backend) -> None:
    """Prints a warning if a provider's `base_url` does not serve.

    This is no failure, so that a config with no keys can be checked with no network.
    """
    try:
        await backend.check()
    except GatewayError as error:
        print(f"warning: the 'base_url' of {backend.provider.name} does not serve ({error.code}): {error.message}")


async def _model_warning(backend: Backend, model: str) -> str | None:
    """Returns a warning if the provider does not serve a model in its location. It counts tokens, which is free."""
    body = {"contents": [{"role": "user", "parts": [{"text": "Hello"}]}]}
    key = next((key.secret for key in backend.keys.keys), None)
    try:
        await backend.ask(partial(backend.provider.call, "count_tokens", model, body), key)
    except GatewayError as error:
        return f"{backend.provider.name} does not serve the model '{model}' ({error.code}): {error.message}"
    return None


async def _unlisted_models(gateway: Gateway, backend: Backend) -> AsyncIterator[str]:
    """Yields a warning for each configured model that the provider does not seem to have.

    A fallback would hide a misspelt model. This is no failure, because servers answer to names that they do not list.
    """
    provider = backend.provider.name
    if backend.config.needs_callers_key:
        return
    if not backend.traits.dialect.lists_every_model:
        models = gateway.registry.chat_models(provider)
        for warning in await asyncio.gather(*(_model_warning(backend, model) for model in models)):
            if warning:
                yield warning
        return
    try:
        listed = [model.name for model in await backend.list_models(None)]
    except GatewayError as error:
        yield f"{provider} did not list its models ({error.code})."
        return
    targets = filter(None, map(gateway.registry.target, gateway.config.models))
    for model in dict.fromkeys(t.model for t in targets if t.provider == provider and not t.is_wildcard):
        if model not in listed:
            hints = [f" Did you mean '{close}'?" for close in get_close_matches(model, listed, n=1, cutoff=0.9)]
            yield f"{provider} does not list the model '{model}'.{''.join(hints)}"
