"""`gemini-gateway explain`: runs a request through the real routes, and stops it where it would leave."""

import base64
import time
from collections.abc import Mapping
from typing import NoReturn

import orjson

from app.config.models import PriceConfig
from app.config.schema import Config
from app.context import Caller, RequestContext
from app.gateway import Gateway
from app.registry import Registry
from app.web.local import call_locally
from app.web.routes import audio, chat, embeddings, images, messages, responses
from app.web.routing.handlers import Handler
from converters.adjustments import Adjustments
from converters.billing.prices import PRICES_DATE, Price
from converters.chat.attachments import Download, Link
from converters.jsonio import Json, parse_request, without_none
from converters.messages.request import looks_like_messages
from providers.base import Connection, Provider
from providers.factory import wire_format
from providers.gemini import GeminiProvider
from providers.openai import OpenAIProvider


class _WouldSend(Exception):
    """Ends the request at its first upstream call, and carries what would have been sent."""

    def __init__(self, url: str, headers: Mapping[str, str], body: bytes | None) -> None:
        self.url = url
        self.settings = {name: value for name, value in headers.items() if name.startswith("x-vertex-")}
        """The headers that are part of the request's meaning."""
        self.body = body


class _NoNetwork:
    """A transport that raises `_WouldSend` and sends nothing."""

    async def send(self, url: str, headers: Mapping[str, str], body: bytes | None) -> NoReturn:
        raise _WouldSend(url, headers, body)

    async def close(self) -> None:
        """There is nothing to release."""


def _offline_provider(kind: str, connection: Connection) -> Provider:
    """Builds a provider that writes real requests, with no network and no credentials."""
    if connection.cloud:
        from providers.vertex.provider import VertexProvider
        from providers.vertex.tokens import NoTokens

        return VertexProvider(connection, _NoNetwork(), NoTokens(connection.cloud))
    match wire_format(kind):
        case "gemini":
            return GeminiProvider(connection, _NoNetwork())
        case "openai":
            return OpenAIProvider(connection, _NoNetwork())


async def _not_fetched(link: Link) -> Download:
    """Returns a placeholder for a link that the gateway would download."""
    return Download(base64.b64encode(b"fetched when served").decode(), None)


async def explain(config: Config, body: bytes) -> Json:
    """Returns what a request would become: the upstream's URL and body, the adjustments and the price.

    Raises the GatewayError that a client would get, if the gateway refuses the request itself.
    """
    gateway = Gateway(config.model_copy(update={"store": "memory"}), _offline_provider, _not_fetched)
    context = RequestContext("explain", caller=Caller(own_key="never-sent"))
    try:
        handler = _handler_for(parse_request(body, Adjustments()), gateway.registry)
        await call_locally(handler, body, context, config.server, gateway.parts)
    except _WouldSend as call:
        explanation: Json = {"url": call.url}
        if call.settings:
            explanation["headers"] = call.settings
        explanation["body"] = orjson.loads(call.body or b"null")
        explanation["adjustments"] = context.adjustments.entries()
        explanation["price"] = _price(gateway, context)
        return explanation
    raise AssertionError("every route calls its upstream")


def _price(gateway: Gateway, context: RequestContext) -> Json | None:
    """Returns today's rates for the model that would be called, if they are known."""
    target = gateway.registry.resolve(context.requested_model or "")[0]
    tariff = gateway.backends[target.provider].traits.tariff
    if target.price:
        return {"source": "config", **_rates(target.price)}
    price = tariff.price(target.model, time.time())
    if price is None:
        return None
    listed: Json = {"source": f"list prices of {PRICES_DATE}", **_rates(price)}
    if tariff.surcharge != 1 and price.has_regional_surcharge:
        listed["surcharge"] = tariff.surcharge
    return listed


def _rates(price: Price) -> Json:
    """Returns the rates for tokens, under the names that the config uses."""
    names = [name for name in PriceConfig.model_fields if name not in ("search", "maps")]
    rates = without_none({name: getattr(price, name) for name in names})
    if price.long_prompt:
        rates["long_prompt"] = _rates(price.long_prompt)
    return rates


def _handler_for(request: Json, registry: Registry) -> Handler:
    """Picks the route for a request from its fields and its model, because a file does not name one."""
    if "messages" in request and looks_like_messages(request):
        return messages.create_message
    if "messages" in request or "contents" in request:
        return chat.chat_completions
    if "input" in request:
        target = registry.target(str(request.get("model")).removeprefix("models/"))
        if target and target.profile.kind == "embedding":
            return embeddings.embeddings
        if target and target.profile.kind == "speech":
            return audio.speak
        return responses.create_response
    if "prompt" in request:
        return images.generate_images
    return chat.chat_completions
