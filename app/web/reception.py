"""What every model route shares: the checks before its handler runs, and the error reply if it fails."""

import asyncio
from dataclasses import dataclass

from starlette.types import Receive, Scope, Send

from app.access.admin import AdminGuard
from app.access.budgets import Budgets
from app.access.callers import Access, presented_key
from app.accounting import Accounting
from app.config.schema import ServerConfig
from app.context import ClientLeft
from app.parts import Parts
from app.telemetry.bugs import log_bug, log_misreading
from app.web.exchange import Exchange
from app.web.formats import ClientFormat
from app.web.routing.handlers import Handler, call_handler
from converters import errors
from converters.jsonio import TOO_DEEP


@dataclass(frozen=True)
class Rules:
    """Says how a family of routes is served: in which format, to whom, and whether its requests are counted."""

    format: ClientFormat
    needs_key: bool = True
    is_for_admin: bool = False
    """Whether only the admin key is accepted, if the config has one."""
    is_probe: bool = False
    """Probes are answered even at full load, and are neither logged nor counted."""
    is_shared: bool = False
    """Whether clients of several formats come to these paths. If so, each request chooses its reply's format."""


@dataclass
class Reception:
    """Takes in each HTTP request: checks its caller, runs its handler, and turns any failure into an error reply."""

    settings: ServerConfig
    access: Access
    admin: AdminGuard
    budgets: Budgets
    accounting: Accounting
    parts: Parts

    async def serve(
        self,
        handler: Handler,
        rules: Rules,
        scope: Scope,
        receive: Receive,
        send: Send,
        allowed_instead: list[str] | None = None,
    ) -> None:
        """Answers one request. `allowed_instead` lists the path's methods when the request's is not among them."""
        client_format = None if rules.is_shared else rules.format
        if rules.is_probe:
            context = self.accounting.untracked_context(handler.__name__)
            exchange = Exchange(self.settings, context, client_format, scope, receive, send)
            await self._answer(exchange, handler, rules, allowed_instead)
            return
        with self.accounting.track(handler.__name__, may_name_model=scope["method"] == "POST") as work:
            exchange = Exchange(self.settings, work.context, client_format, scope, receive, send)
            if self.accounting.captures_bodies:
                exchange.capture = work.capture_bodies(presented_key(exchange.headers, exchange.query.get("key")))
            await self._answer(exchange, handler, rules, allowed_instead)

    async def _answer(
        self, exchange: Exchange, handler: Handler, rules: Rules, allowed_instead: list[str] | None
    ) -> None:
        try:
            await self._admit(exchange, rules, allowed_instead)
            await call_handler(handler, exchange, self.parts)
        except errors.GatewayError as error:
            error.detach()
            if isinstance(error, errors.MisshapenReply):
                log_misreading(error, exchange.context.id)
            await self._fail(exchange, error)
        except RecursionError:
            await self._fail(exchange, errors.InvalidRequest(TOO_DEEP))
        except (ClientLeft, asyncio.CancelledError) as interruption:
            if exchange.client_left or isinstance(interruption, ClientLeft):
                await exchange.abandon()
            else:
                await self._fail(exchange, errors.GatewayUnavailable("The gateway is shutting down.", retry_after=1))
        except Exception as bug:
            await self._fail(exchange, log_bug(bug, exchange.context.id))
        finally:
            exchange.stop_watching()
            exchange.context.share.release()

    async def _admit(self, exchange: Exchange, rules: Rules, allowed_instead: list[str] | None) -> None:
        """Raises if the request may not reach its handler, and otherwise identifies its caller."""
        if exchange.headers.get(b"upgrade", b"").lower() == b"websocket":
            raise errors.UpgradeRefused("The gateway does not speak WebSocket. Use HTTP.")
        if allowed_instead:
            allowed = ", ".join(allowed_instead)
            exchange.context.reply_headers["allow"] = allowed
            raise errors.MethodNotAllowed(f"This path takes {allowed}.")
        if not rules.is_probe:
            self.accounting.check_capacity()
        if rules.is_for_admin and self.admin.mode == "key":
            await self.admin.check(exchange.headers, None)
        elif rules.needs_key:
            query_key = exchange.query.get("key") if exchange.format.takes_key_in_query else None
            await self.access.identify(exchange.headers, query_key, exchange.context)
            exchange.context.share.require_replies_read(exchange.context.caller.scope)
            await self.budgets.note_caller(exchange.context)

    async def _fail(self, exchange: Exchange, error: errors.GatewayError) -> None:
        try:
            self.accounting.scrub(error, exchange.context)
            await exchange.fail(error)
        except Exception as bug:
            # The error holds something that cannot be written. The client must still learn of the failure.
            exchange.context.reply_headers.clear()
            plain = log_bug(bug, exchange.context.id)
            plain.status = error.status
            await exchange.fail(plain)
