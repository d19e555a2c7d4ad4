"""OpenAI's legacy completions."""

from typing import Annotated, Any, Literal, Required

from pydantic import Field
from typing_extensions import TypedDict

from converters.jsonio import Json
from converters.wire.chat import MAX_CHOICES, ChatUsage, Envelope
from converters.wire.validation import Count, Integer


class CompletionRequest(Envelope, total=False):
    """A request to continue a text. Settings that are not listed here are as in chat."""

    prompt: Required[Annotated[str | list[Any], Field(description="Text, texts, a token array or token arrays.")]]
    suffix: str | None
    echo: bool | None
    n: Annotated[Count, Field(le=MAX_CHOICES)] | None
    best_of: Count | None
    logprobs: Annotated[Integer, Field(ge=0, le=20)] | None
    max_tokens: Count | None


class TextChoice(TypedDict):
    index: int
    text: str
    logprobs: Json | None
    finish_reason: Literal["stop", "length", "content_filter"]


class TextCompletion(TypedDict):
    """The reply to a completion request that is not streamed."""

    id: str
    object: Literal["text_completion"]
    created: int
    model: str
    choices: list[TextChoice]
    usage: ChatUsage
