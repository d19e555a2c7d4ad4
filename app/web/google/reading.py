"""Reads the body of a request to one of Google's APIs. Its address says which of them the client was set up for."""

from app.web.exchange import Exchange
from app.web.google.request import GoogleRequest
from app.web.routing.addresses import is_vertex_address, own_path
from converters.spellings.gemini import respell_gemini


async def read_google_request(exchange: Exchange) -> GoogleRequest:
    """Reads the body. A project and a location in the address choose nothing, which is reported."""
    adjustments = exchange.context.adjustments
    body = respell_gemini(await exchange.read_json(), adjustments)
    path = own_path(exchange.scope)
    if not is_vertex_address(path):
        return GoogleRequest(body)
    # Imported late, so that a gateway with no such client loads nothing of Vertex's.
    from app.web.google.vertex import VertexRequest

    if "/locations/" in path:
        adjustments.note("location", "chosen_by_config")
    return VertexRequest(body)
