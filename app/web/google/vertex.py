"""The request of a client that was set up for Vertex AI."""

from collections.abc import Mapping

from app.dispatch.upstream import Destination, Emit
from app.web.google.request import GoogleRequest
from converters.jsonio import Json
from converters.vertex import clients

_TIER_HEADER = b"x-vertex-ai-llm-shared-request-type"


class VertexRequest(GoogleRequest):
    """A request that may hold fields which only Vertex knows. They go to Vertex, and to no other upstream."""

    def __init__(self, body: Json) -> None:
        super().__init__(clients.with_short_cache_name(body))

    def apply_headers(self, headers: Mapping[bytes, bytes]) -> None:
        if _TIER_HEADER in headers:
            self.body.setdefault("serviceTier", headers[_TIER_HEADER].decode("latin-1").lower())

    def body_for(self, destination: Destination) -> Json:
        if destination.traits.dialect.takes_vertex_fields:
            return self.body
        return clients.without_vertex_fields(self.body, destination.context.adjustments)

    def shown(self, reply: Json) -> Json:
        return clients.with_citations(reply)

    def showing(self, emit: Emit) -> Emit:
        return lambda events: emit([self.shown(event) for event in events])
