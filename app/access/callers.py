"""Who may call, and as whom."""

import hmac
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Literal

from app.access.digests import secret_digest
from app.access.managed import ManagedKeys
from app.access.pages import PageGuard
from app.config.clients import ADMIN_NAME, Client
from app.config.schema import Config
from app.context import ANONYMOUS, Caller, RequestContext
from app.registry import allowed_models
from converters.errors import Forbidden, Unauthorized

_KEY = re.compile(r"[!-~]{1,4096}")
NO_PROVIDER_KEY = "It has no key, and clients cannot send their own. Set GEMINI_API_KEY, or its 'api_keys'."
_HOW_TO_SEND = "Send it as 'Authorization: Bearer KEY', or in 'x-api-key', 'x-goog-api-key' or 'api-key'."
KeyStatus = Literal["active", "expired", "suspended"]


class Access:
    """Authenticates requests: works out the caller from the key that was sent."""

    def __init__(self, config: Config, managed: ManagedKeys) -> None:
        self._clients = [(secret_digest(key), caller) for key, caller in fixed_callers(config).items()]
        self._fixed_by_scope = {caller.scope: caller for _, caller in self._clients}
        # Gateways with different configs may share a store, and one with no admin key has not asked for these.
        self._managed = managed if config.admin_key else None
        providers = config.providers.values()
        self._forwards_keys = not all(provider.pays_itself for provider in providers)
        # A page gains nothing from a gateway that only passes the page's own key to Google.
        self._guards_browsers = not all(provider.needs_callers_key for provider in providers)
        self._pages = PageGuard(config.server)

    async def identify(
        self, headers: Mapping[bytes, bytes], query_key: str | None, context: RequestContext | None = None
    ) -> Caller:
        """Returns the caller of a request, or raises if it may not call.

        The caller is also noted in `context`, so that the refusal of an expired or suspended key is recorded under its
        client's name.
        """
        caller = await self._sender(headers, query_key)
        if context:
            context.caller = caller
        _require_active(caller)
        return caller

    async def caller_of(self, scope: str) -> Caller | None:
        """Returns the caller that owns a scope, even if it is expired or suspended, or None if it has been removed.

        It raises GatewayUnavailable if the store is down and this process does not know the managed client.
        """
        if not self._clients:
            is_keyless = scope == ANONYMOUS.scope or scope.startswith("key:")
            return Caller(scope=scope) if is_keyless else None
        if self._managed and scope not in self._fixed_by_scope:
            return await self._managed.find_scope(scope)
        return self._fixed_by_scope.get(scope)

    async def active_caller_of(self, scope: str) -> Caller:
        """Like `caller_of`, but raises unless the caller may still call. It is for work that comes with no key."""
        caller = await self.caller_of(scope)
        if not caller:
            raise Unauthorized("The client that began this has been revoked.")
        _require_active(caller)
        return caller

    async def _sender(self, headers: Mapping[bytes, bytes], query_key: str | None) -> Caller:
        """Works out who sent a request.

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


def key_status(client: Client) -> KeyStatus:
    """Tells whether a client's key works today, and if not, why."""
    if client.suspended:
        return "suspended"
    if client.expires and client.expires < datetime.now(UTC).date():
        return "expired"
    return "active"


def _require_active(caller: Caller) -> None:
    client = caller.client
    if not client:
        return
    status = key_status(client)
    if status == "suspended":
        problem = "is suspended. Ask the gateway's administrator to resume it."
    elif status == "expired":
        problem = f"expired at the end of {client.expires}, in UTC. Ask the gateway's administrator to extend it."
    else:
        return
    raise Forbidden(f"The key of the client '{client.name}' {problem}", code=f"key_{status}")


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
