"""Reads a request in Gemini's format, which a client that was set up for Vertex AI writes a little differently."""

from dataclasses import dataclass

from app.dispatch.upstream import Destination, Emit
from app.web.exchange import Exchange
from app.web.routing.addresses import is_vertex_address, own_path
from converters.jsonio import Json
from converters.spellings.gemini import respell_gemini
from converters.vertex import clients

_TIER_HEADER = b"x-vertex-ai-llm-shared-request-type"


@dataclass(slots=True)
class GoogleRequest:
    """The body of a request to one of Google's APIs."""

    body: Json
    is_for_vertex: bool

    @classmethod
    async def read(cls, exchange: Exchange) -> "GoogleRequest":
        """Reads the body. A project and a location in the address choose nothing, which is reported."""
        body = respell_gemini(await exchange.read_json(), exchange.context.adjustments)
        path = own_path(exchange.scope)
        if not is_vertex_address(path):
            return cls(body, is_for_vertex=False)
        if "/locations/" in path:
            exchange.context.adjustments.note("location", "chosen_by_config")
        return cls(clients.with_short_cache_name(body), is_for_vertex=True)

    def apply_tier_header(self, exchange: Exchange) -> None:
        """Makes the tier that Vertex takes in a header the body's `serviceTier`."""
        if self.is_for_vertex and _TIER_HEADER in exchange.headers:
            self.body.setdefault("serviceTier", exchange.headers[_TIER_HEADER].decode("latin-1").lower())

    def body_for(self, destination: Destination) -> Json:
        """Returns the body without any field that only Vertex knows, unless that is where it goes."""
        if not self.is_for_vertex or destination.traits.dialect.takes_vertex_fields:
            return self.body
        return clients.without_vertex_fields(self.body, destination.context.adjustments)

    def shown(self, reply: Json | None) -> Json | None:
        """Returns a generated reply as this client reads it."""
        if reply and self.is_for_vertex:
            return clients.with_citations(reply)
        return reply

    def showing(self, emit: Emit) -> Emit:
        """Returns a function that sends a stream's events as this client reads them."""
        if not self.is_for_vertex:
            return emit
        return lambda events: emit([clients.with_citations(event) for event in events])
