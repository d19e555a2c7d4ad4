"""The formats that clients read. Each is one object with all that differs between them on the routes that they share.

These are not the providers' `WireFormat`: no upstream speaks Anthropic's.
"""

import math
import re
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from converters.errors import ClientStalled, GatewayError, QuotaSpent, RateLimited, UpstreamError
from converters.jsonio import Json
from converters.messages import errors as anthropic_errors
from converters.messages.models import page_of
from converters.models import ListedModel
from converters.wire.messages import MessagesErrorReply
from converters.wire.openai import ErrorReply

if TYPE_CHECKING:
    from app.web.file_formats import FileFormat

_UNSTATED_WAIT_SECONDS = 2


class ClientFormat(ABC):
    """How one vendor's clients expect errors, headers, models and files to be written."""

    error_shape: Any
    """The type that describes an error on /docs."""
    takes_key_in_query = False
    """Whether a client of this format may send its key as `?key=`."""

    @property
    def files(self) -> "FileFormat":
        """How the file routes write their replies: in OpenAI's shape, unless the format has its own."""
        from app.web.file_formats import OpenAIFiles

        return OpenAIFiles()

    def reply_headers(self, request_id: str) -> list[tuple[bytes, bytes]]:
        """Returns the headers that every reply has."""
        return [(b"x-request-id", request_id.encode())]

    def error_status(self, error: GatewayError) -> int:
        """Returns the HTTP status that reports an error."""
        return error.status

    def error_headers(self, error: GatewayError) -> dict[str, str]:
        """Returns the headers that tell a client whether to try again, and when."""
        if isinstance(error, ClientStalled):
            return {"connection": "close"}
        headers = {}
        wait = error.retry_after
        if isinstance(error, QuotaSpent) or (isinstance(error, UpstreamError) and not error.retryable):
            headers["x-should-retry"] = "false"
        elif isinstance(error, RateLimited) and wait is None:
            wait = _UNSTATED_WAIT_SECONDS
        if wait is not None:
            headers["retry-after"] = str(max(math.ceil(wait), 1))
        return headers

    @abstractmethod
    def error_body(self, error: GatewayError, request_id: str | None) -> Json:
        """Returns the body that reports an error."""

    @abstractmethod
    def model(self, model: ListedModel) -> Json:
        """Describes one model."""

    @abstractmethod
    def model_list(self, models: list[ListedModel], query: dict[str, str]) -> Json:
        """Lists models, or the page of them that the query asks for."""

    @abstractmethod
    def base_url_hint(self, path: str) -> str | None:
        """Returns advice for a 404, if the path suggests that the client's base URL is wrong."""


class OpenAIFormat(ClientFormat):
    """OpenAI's format, which is also used when nothing tells what the client reads."""

    error_shape = ErrorReply

    def error_body(self, error: GatewayError, request_id: str | None) -> Json:
        return error.for_openai()

    def model(self, model: ListedModel) -> Json:
        return model.for_openai()

    def model_list(self, models: list[ListedModel], query: dict[str, str]) -> Json:
        return {"object": "list", "data": [self.model(model) for model in models]}

    def base_url_hint(self, path: str) -> str | None:
        if path.startswith(("/v1/", "/v1beta/", "/openai/")) and not path.startswith("/v1/v1/"):
            return None
        return "An OpenAI client's base URL ends in /v1."


class GeminiFormat(ClientFormat):
    """The format of Google's Gemini API."""

    error_shape = Json
    takes_key_in_query = True

    @property
    def files(self) -> "FileFormat":
        from app.web.file_formats import GeminiFiles

        return GeminiFiles()

    def error_body(self, error: GatewayError, request_id: str | None) -> Json:
        return error.for_gemini()

    def model(self, model: ListedModel) -> Json:
        return model.for_gemini()

    def model_list(self, models: list[ListedModel], query: dict[str, str]) -> Json:
        return {"models": [self.model(model) for model in models]}

    def base_url_hint(self, path: str) -> str | None:
        if re.match(r"/v1(beta)?/v1(beta)?/", path):
            return "A Gemini client's base URL has no path."
        return None


class AnthropicFormat(ClientFormat):
    """The format of Anthropic's Messages API. Its clients get files in OpenAI's shape."""

    error_shape = MessagesErrorReply

    def reply_headers(self, request_id: str) -> list[tuple[bytes, bytes]]:
        return [*super().reply_headers(request_id), (b"request-id", request_id.encode())]

    def error_status(self, error: GatewayError) -> int:
        return anthropic_errors.error_status(error)

    def error_headers(self, error: GatewayError) -> dict[str, str]:
        return super().error_headers(error) | anthropic_errors.error_headers(error)

    def error_body(self, error: GatewayError, request_id: str | None) -> Json:
        return anthropic_errors.error_body(error, request_id)

    def model(self, model: ListedModel) -> Json:
        return model.for_anthropic()

    def model_list(self, models: list[ListedModel], query: dict[str, str]) -> Json:
        return page_of([self.model(model) for model in models], query)

    def base_url_hint(self, path: str) -> str | None:
        if path.startswith("/v1/v1/"):
            return "An Anthropic client's base URL has no path."
        return None


OPENAI = OpenAIFormat()
GEMINI = GeminiFormat()
ANTHROPIC = AnthropicFormat()
