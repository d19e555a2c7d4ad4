"""Who may see and manage the gateway."""

import hmac
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

from app.access.callers import Access, presented_key
from app.access.listener import is_loopback
from app.access.local import why_not_local
from app.config.schema import Config
from converters.errors import Forbidden, GatewayUnavailable, Unauthorized

Mode = Literal["key", "local", "off"]
HOW_TO_SWITCH_ON = "Set GATEWAY_ADMIN_KEY (or 'admin_key' in the config) to a long random secret, and restart."


def admin_mode(config: Config) -> Mode:
    """Tells whether the admin routes are open to the admin key, to local callers, or to nobody."""
    if config.admin_key:
        return "key"
    if is_loopback(config.server.host) and not config.clients:
        return "local"
    return "off"


class AdminGuard:
    """Lets only administrators through to the admin routes."""

    def __init__(self, config: Config, access: Access) -> None:
        self.mode = admin_mode(config)
        self._key = config.admin_key.encode()
        self._access = access

    async def check(self, headers: Mapping[bytes, bytes], peer: str | None) -> None:
        """Raises unless the caller is an administrator. `peer` is the address that the connection came from."""
        if self.mode == "key":
            await self._require_key(headers)
        elif self.mode == "local":
            _require_local(headers, peer)
        else:
            raise Forbidden(f"The admin routes are switched off. {HOW_TO_SWITCH_ON}", code="admin_off")

    async def _require_key(self, headers: Mapping[bytes, bytes]) -> None:
        """Raises unless the admin key was sent: 403 for a caller who is known as a client, and 401 otherwise."""
        if hmac.compare_digest(presented_key(headers, None).encode(), self._key):
            return
        with suppress(Unauthorized, GatewayUnavailable):
            await self._access.identify(headers, None)
            raise Forbidden("This route needs the admin key, and the key that you sent is a client's.")
        raise Unauthorized("This route needs the admin key. Send it as 'Authorization: Bearer KEY'.")


def _require_local(headers: Mapping[bytes, bytes], peer: str | None) -> None:
    reason = why_not_local(headers, peer)
    if reason:
        raise Forbidden(
            f"With no admin key, the admin routes are only for the gateway's own machine, and this request {reason}. "
            f"Call the gateway directly at 'localhost', or give it an admin key. {HOW_TO_SWITCH_ON}",
            code="admin_off",
        )
