"""What every route shares: admission, access, error replies, the log line and the metrics."""

import asyncio
import time
import traceback
from dataclasses import dataclass

from starlette.types import Receive, Scope, Send

from app.access.admin import AdminGuard
from app.access.callers import Access, presented_key
from app.config.schema import ServerConfig
from app.context import RequestContext
from app.journal.recorder import Recorder
from app.load import RequestMemory, WorkerLoad
from app.telemetry.log import log_request, request_fields, warn
from app.telemetry.metrics import Metrics
from app.telemetry.tracing import current_trace_id
from app.usage.ledger import Ledger
from app.web.bodies.reading import ClientLeft
from app.web.exchange import Exchange
from app.web.formats import ClientFormat
from app.web.routing.addresses import client_format
from app.web.routing.handlers import Handler, Parts, call_handler
from converters import errors
from converters.jsonio import TOO_DEEP


@dataclass(frozen=True)
class Rules:
    """How a family of routes is served."""

    wire: ClientFormat
    needs_key: bool = True
    is_for_admin: bool = False
    """Where there is an admin key, no client's key will do."""
    is_probe: bool = False
    """Probes are answered even at full load, and are neither logged nor counted."""
    is_shared: bool = False
    """Whether clients of several formats come to these paths. If so, each request chooses its reply's format."""


@dataclass
class Reception:
    settings: ServerConfig
    access: Access
    admin: AdminGuard
    metrics: Metrics
    ledger: Ledger
    secrets: list[str]
    parts: Parts
    load: WorkerLoad
    recorder: Recorder | None = None
    in_flight: int = 0
    """The requests that came in under this config. After a reload, `load` also counts those of earlier ones."""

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
        context = RequestContext(handler.__name__, RequestMemory(self.load, self.settings.max_bytes_in_flight))
        exchange = Exchange(self.settings, context, rules.wire, scope, receive, send)
        if rules.is_shared:
            exchange.wire = client_format(scope, exchange.headers, exchange.query)
        if rules.is_probe:
            await self._answer(exchange, handler, rules, allowed_instead)
            return
        context.trace_id = current_trace_id()
        recorder = self.recorder
        if recorder and recorder.captures_bodies:
            key = presented_key(exchange.headers, exchange.query.get("key"))
            exchange.capture = context.watcher = recorder.start_capture(key)
        self.in_flight += 1
        self.load.requests += 1
        self.metrics.in_flight.inc()
        try:
            await self._answer(exchange, handler, rules, allowed_instead)
        finally:
            self.in_flight -= 1
            self.load.requests -= 1
            self.load.served += 1
            self.metrics.in_flight.dec()
            duration = time.monotonic() - context.started
            self.metrics.count_request(context, duration)
            fields = request_fields(context, duration)
            if recorder:
                recorder.record(context, fields, exchange.capture)
            if _counts_as_usage(context, scope):
                self.ledger.record(context, duration)
            if not log_request(fields):
                self.metrics.dropped_log_lines.inc()

    async def _answer(
        self, exchange: Exchange, handler: Handler, rules: Rules, allowed_instead: list[str] | None
    ) -> None:
        try:
            await self._admit(exchange, rules, allowed_instead)
            await call_handler(handler, exchange, self.parts)
        except errors.GatewayError as error:
            error.detach()
            await self._fail(exchange, error)
        except RecursionError:
            await self._fail(exchange, errors.InvalidRequest(TOO_DEEP))
        except (ClientLeft, asyncio.CancelledError) as interruption:
            if exchange.client_left or isinstance(interruption, ClientLeft):
                await exchange.abandon()
            else:
                await self._fail(exchange, errors.GatewayUnavailable("The gateway is shutting down.", retry_after=1))
        except Exception as bug:
            await self._fail(exchange, _logged(bug, exchange.context.id))
        finally:
            exchange.stop_watching()
            exchange.context.share.release()

    async def _admit(self, exchange: Exchange, rules: Rules, allowed_instead: list[str] | None) -> None:
        if exchange.headers.get(b"upgrade", b"").lower() == b"websocket":
            raise errors.UpgradeRefused("The gateway does not speak WebSocket. Use HTTP.")
        if allowed_instead:
            allowed = ", ".join(allowed_instead)
            exchange.context.reply_headers["allow"] = allowed
            raise errors.MethodNotAllowed(f"This path takes {allowed}.")
        if self.load.requests > self.settings.max_in_flight and not rules.is_probe:
            limit = f"{self.settings.max_in_flight} requests in flight (server.max_in_flight)"
            raise errors.GatewayUnavailable(f"The gateway is at its limit of {limit}.", retry_after=1)
        if rules.is_for_admin and self.admin.mode == "key":
            await self.admin.check(exchange.headers, None)
        elif rules.needs_key:
            query_key = exchange.query.get("key") if rules.wire == "gemini" else None
            exchange.context.caller = await self.access.identify(exchange.headers, query_key)

    async def _fail(self, exchange: Exchange, error: errors.GatewayError) -> None:
        try:
            error.scrub([*self.secrets, exchange.context.caller.own_key or ""])
            await exchange.fail(error)
        except Exception as bug:
            # The error holds something that cannot be written. The client must still learn of the failure.
            exchange.context.reply_headers.clear()
            plain = _logged(bug, exchange.context.id)
            plain.status = error.status
            await exchange.fail(plain)


def _counts_as_usage(context: RequestContext, scope: Scope) -> bool:
    """Requests for a model count, also those too malformed to name one. Listings and strangers' knocks do not."""
    if context.requested_model or context.charges:
        return True
    return context.status in (400, 413) and scope["method"] == "POST"


def _logged(bug: Exception, request_id: str) -> errors.GatewayError:
    """Logs a fault of the gateway's own, and gives the error that the client gets for it."""
    # The frames without the exception's text, which could hold a key or a prompt.
    frames = "".join(traceback.format_tb(bug.__traceback__))
    warn(f"{request_id} failed with {type(bug).__name__}:\n{frames}")
    return errors.GatewayError(f"The gateway failed. Its log has more under {request_id}.")
