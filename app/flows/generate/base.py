"""What a client in Gemini's format needs from an upstream of any format."""

from typing import Protocol

from app.dispatch.upstream import Emit, Upstream
from converters.jsonio import Json
from converters.wire.gemini import camel_case


class GenerateFlow(Protocol):
    """Answers Gemini-format requests from upstreams of one format."""

    async def generate(self, upstream: Upstream, request: Json, emit: Emit | None) -> Json | None:
        """Returns the reply. If `emit` is given, it streams the reply's events there instead and returns None."""

    async def count_tokens(self, upstream: Upstream, request: Json) -> Json:
        """Returns the reply to a `countTokens` request."""


def nested_request_field(request: Json) -> str | None:
    """Returns the field under which a `countTokens` request holds a whole request, however it is spelled."""
    for name, value in request.items():
        if value and camel_case(name) == "generateContentRequest":
            return name
    return None
