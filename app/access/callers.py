"""Who may call, and as whom."""

import hmac
import re
from collections.abc import Mapping

from app.access.digests import secret_digest
from app.access.managed import ManagedKeys
from app.access.pages import PageGuard
from app.config.clients import ADMIN_NAME, Client
from app.config.schema import Config
from app.context import ANONYMOUS, Caller
from app.registry import allowed_models
from converters.errors import Unauthorized

_KEY = re.compile(r"[!-~]{1,4096}")
NO_PROVIDER_KEY = "It has no key, and clients cannot send their own. Set GEMINI_API_KEY, or its 'api_keys'."
_HOW_TO_SEND = "Send it as 'Authorization: Bearer KEY', or in 'x-api-key', 'x-goog-api-key' or 'api-key'."


class Access:
    """Authenticates requests: works out the caller from the key that was sent."""

    def __init__(self, config: Config, managed: ManagedKeys) -> None:
        self._clients = [(secret_digest(key), caller) for key, caller in fixed_callers(config).items()]
        # Gateways with different configs may share a store, and one with no admin key has not asked for these.
        self._managed = managed if config.admin_key else None
        providers = config.providers.values()
        self._forwards_keys = not all(provider.pays_itself for provider in providers)
        # A page gains nothing from a gateway that only passes the page's own key to Google.
        self._guards_browsers = not all(provider.needs_callers_key for provider in providers)
        self._pages = PageGuard(config.server)

    async def identify(self, headers: Mapping[bytes, bytes], query_key: str | None) -> Caller:
        """Returns the caller of a request, or raises if it may not call.

        With clients or an admin key in the config, the key must be a known one. Otherwise the caller is anonymous, or
        is known by the provider key that it brings.
        """
        key = presented_key(headers, query_key)
        if self._clients:
            return await self._client(key)
        if self._guards_browsers:
            self._pages.check(headers)
        if not (key and self._forwards_keys):
            return ANONYMOUS
        if not _KEY.fullmatch(key):
            raise Unauthorized("The key that you sent holds spaces or characters that no key has.")
        return Caller(scope=f"key:{secret_digest(key)[:32]}", own_key=key)

    async def _client(self, key: str) -> Caller:
        """Returns the client that has this key, from the config or from the store. Raises if none has."""
        if not key:
            raise Unauthorized(f"This gateway needs a client key. {_HOW_TO_SEND}")
        digest = secret_digest(key)
        matches = [caller for known, caller in self._clients if hmac.compare_digest(known, digest)]
        if matches:
            return matches[0]
        if self._managed:
            caller = await self._managed.find(key)
            if caller:
                return caller
        raise Unauthorized(
            "The client key that you sent is not one of this gateway's. It is not your Gemini key that goes here."
        )


def fixed_callers(config: Config) -> dict[str, Caller]:
    """Returns the clients that the config names, and the administrator, by key."""
    callers = {
        client.key: Caller(client.name, f"client:{client.name}", client, allowed_models(client.models))
        for client in config.clients
    }
    if config.admin_key:
        callers[config.admin_key] = Caller(ADMIN_NAME, ADMIN_NAME, Client(name=ADMIN_NAME))
    return callers


def presented_key(headers: Mapping[bytes, bytes], query_key: str | None) -> str:
    """Returns the key that a request carries in any vendor's header or in its query, or "" if it has none."""
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    bearer = token.strip() if scheme.lower() == b"bearer" else b""
    in_header = headers.get(b"x-goog-api-key") or headers.get(b"api-key") or bearer or headers.get(b"x-api-key", b"")
    return in_header.decode("latin-1").strip() or (query_key or "").strip()
