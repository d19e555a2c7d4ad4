"""A request to one of Google's APIs, with what differs between the Developer API's clients and Vertex AI's."""

from collections.abc import Mapping
from dataclasses import dataclass

from app.dispatch.upstream import Destination, Emit
from converters.jsonio import Json


@dataclass
class GoogleRequest:
    """The request of a client that was set up for the Developer API. Nothing in it or in its reply needs a change."""

    body: Json

    def apply_headers(self, headers: Mapping[bytes, bytes]) -> None:
        """Adds to the body any setting for a generation that the client sent as a header."""

    def body_for(self, destination: Destination) -> Json:
        """Returns the body for one target."""
        return self.body

    def shown(self, reply: Json) -> Json:
        """Returns a generated reply, or one event of it, as this client reads it."""
        return reply

    def showing(self, emit: Emit) -> Emit:
        """Returns a function that sends a stream's events as this client reads them."""
        return emit
