"""What every route shares: admission, access, error replies, the log line and the metrics."""

import asyncio
import time
import traceback
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any

from starlette.types import Receive, Scope, Send

from app.gateway import Gateway
from app.telemetry.log import log_request, warn
from app.web.exchange import ClientLeft, Exchange
from converters import errors
from converters.jsonio import TOO_DEEP
from providers.base import WireFormat

_CLIENT_CLOSED_REQUEST = 499


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    handler: Callable[[Exchange], Awaitable[None]]
    request: Any = None
    reply: Any = None
    """`request` and `reply` are the wire types shown on /docs."""
    wire: WireFormat = "openai"
    needs_key: bool = True
    is_probe: bool = False
    """Probes are answered even at full load, and are neither logged nor counted."""
    is_upload: bool = False


class Endpoint:
    """The ASGI app for one path. FastAPI's request objects and dependency resolution would double a request's cost."""

    def __init__(self, gateway: Gateway, routes: Mapping[str, Route]) -> None:
        self._gateway, self._routes = gateway, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        gateway, method = self._gateway, "GET" if scope["method"] == "HEAD" else scope["method"]
        route = self._routes.get(method) or self._routes.get("*")
        nearest = route or next(iter(self._routes.values()))
        exchange = Exchange(gateway, nearest.handler.__name__, nearest.wire, scope, receive, send)
        if nearest.is_probe:
            await self._serve(exchange, route)
            return
        gateway.in_flight += 1
        gateway.metrics.in_flight.inc()
        try:
            await self._serve(exchange, route)
        finally:
            gateway.in_flight -= 1
            gateway.metrics.in_flight.dec()
            duration = time.monotonic() - exchange.context.started
            gateway.metrics.count_request(exchange.context, duration)
            log_request(exchange.context, duration)

    async def _serve(self, exchange: Exchange, route: Route | None) -> None:
        try:
            await self._admit(exchange, route).handler(exchange)
        except errors.GatewayError as error:
            await exchange.fail(error)
        except RecursionError:
            await exchange.fail(errors.InvalidRequest(TOO_DEEP))
        except (ClientLeft, asyncio.CancelledError) as interruption:
            if exchange.client_left or isinstance(interruption, ClientLeft):
                exchange.context.status, exchange.context.error_code = _CLIENT_CLOSED_REQUEST, "client_left"
            else:
                await exchange.fail(errors.GatewayUnavailable("The gateway is shutting down.", retry_after=1))
        except Exception as bug:
            # The frames without the exception's text, which could hold a key or a prompt.
            frames = "".join(traceback.format_tb(bug.__traceback__))
            warn(f"{exchange.context.id} failed with {type(bug).__name__}:\n{frames}")
            await exchange.fail(
                errors.GatewayError(f"The gateway failed. Its log has more under {exchange.context.id}.")
            )
        finally:
            exchange.stop_watching()

    def _admit(self, exchange: Exchange, route: Route | None) -> Route:
        gateway = self._gateway
        if exchange.headers.get(b"upgrade", b"").lower() == b"websocket":
            raise errors.UpgradeRefused("The gateway does not speak WebSocket. Use HTTP.")
        if route is None:
            allowed = exchange.context.reply_headers["allow"] = ", ".join(self._routes)
            raise errors.MethodNotAllowed(f"This path takes {allowed}.")
        if gateway.in_flight > gateway.config.server.max_in_flight and not route.is_probe:
            raise errors.GatewayUnavailable("The gateway is at its limit of requests in flight.", retry_after=1)
        if route.needs_key:
            query_key = exchange.query.get("key") if route.wire == "gemini" else None
            exchange.context.caller = gateway.access.identify(exchange.headers, query_key)
        return route
