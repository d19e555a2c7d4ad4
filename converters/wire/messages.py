"""Anthropic's Messages API. Unknown fields, blocks and tools are allowed everywhere."""

from typing import Annotated, Any, Literal, NotRequired, Required

from pydantic import Discriminator, Field, Tag
from typing_extensions import TypedDict

from converters.jsonio import Json
from converters.wire.chat import MAX_STOPS, Effort, Name, Probability, Temperature
from converters.wire.validation import Integer, OtherPart, Typed


def _one_of(*known: str) -> Discriminator:
    """Chooses the shape that is tagged with the object's type, or else OtherPart."""

    def tag(value: Any) -> str:
        kind = value.get("type") if isinstance(value, dict) else None
        return f"({kind})" if kind in known else "(other)"

    return Discriminator(tag)


class TextBlock(TypedDict):
    type: Literal["text"]
    text: str


class Base64Source(TypedDict):
    type: Literal["base64"]
    media_type: str
    data: str


class TextSource(TypedDict):
    type: Literal["text"]
    data: str


class UrlSource(TypedDict):
    type: Literal["url"]
    url: str


class ContentSource(TypedDict):
    type: Literal["content"]
    content: str | list[Typed]


class MediaBlock(TypedDict, total=False):
    type: Required[Literal["image", "document"]]
    source: Required[
        Annotated[
            Annotated[Base64Source, Tag("(base64)")]
            | Annotated[TextSource, Tag("(text)")]
            | Annotated[UrlSource, Tag("(url)")]
            | Annotated[ContentSource, Tag("(content)")]
            | OtherPart,
            _one_of("base64", "text", "url", "content"),
        ]
    ]
    title: str | None
    context: str | None


class SearchResultBlock(TypedDict, total=False):
    type: Required[Literal["search_result"]]
    source: str | None
    title: str | None
    content: Required[str | list[Typed]]


class ToolReference(TypedDict):
    type: Literal["tool_reference"]
    tool_name: str


class ToolUseBlock(TypedDict):
    type: Literal["tool_use"]
    id: str
    name: Name
    input: NotRequired[Any]


class ToolResultBlock(TypedDict, total=False):
    type: Required[Literal["tool_result"]]
    tool_use_id: Required[str]
    content: str | list[Typed] | None
    is_error: bool | None
    status: str | None


Block = Annotated[
    Annotated[TextBlock, Tag("(text)")]
    | Annotated[MediaBlock, Tag("(image)")]
    | Annotated[MediaBlock, Tag("(document)")]
    | Annotated[SearchResultBlock, Tag("(search_result)")]
    | Annotated[ToolReference, Tag("(tool_reference)")]
    | Annotated[ToolUseBlock, Tag("(tool_use)")]
    | Annotated[ToolResultBlock, Tag("(tool_result)")]
    | OtherPart,
    _one_of("text", "image", "document", "search_result", "tool_reference", "tool_use", "tool_result"),
]
Blocks = list[Block]
"""A list of content blocks. Those nested in another block are checked against this only when they are read."""


class OutputFormat(TypedDict):
    type: Literal["json_schema"]
    schema: Json


class OutputConfig(TypedDict, total=False):
    effort: Effort | None
    format: OutputFormat | None


class InputMessage(TypedDict, total=False):
    role: Required[Literal["user", "assistant", "system"]]
    content: str | Blocks | None
    clear_at: str | None
    output_config: OutputConfig | None


class MessagesTool(TypedDict, total=False):
    type: str | None
    name: Name
    description: str | None
    input_schema: Json | None
    strict: bool | None
    defer_loading: bool | None


class ToolChoice(TypedDict, total=False):
    type: Required[Literal["auto", "any", "tool", "none"]]
    name: str | None
    disable_parallel_tool_use: bool | None


class Thinking(TypedDict, total=False):
    type: Required[str]
    budget_tokens: Annotated[Integer, Field(ge=0, lt=2**31)] | None
    display: str | None


class CountRequest(TypedDict, total=False):
    """A request to count the input tokens of a message."""

    model: str | None
    messages: Required[Annotated[list[InputMessage], Field(min_length=1)]]
    system: str | Blocks | None
    tools: list[MessagesTool] | None
    tool_choice: ToolChoice | None
    thinking: Thinking | None
    output_config: OutputConfig | None
    output_format: OutputFormat | None


class MessagesRequest(CountRequest, total=False):
    """A request for the next message in a conversation."""

    max_tokens: Required[Annotated[Integer, Field(ge=0)]]
    stream: bool | None
    stop_sequences: Annotated[list[Annotated[str, Field(max_length=1000)]], Field(max_length=MAX_STOPS)] | None
    temperature: Temperature | None
    top_p: Probability | None
    top_k: Integer | None


class MessageUsage(TypedDict):
    input_tokens: int
    cache_read_input_tokens: int
    cache_creation_input_tokens: int
    output_tokens: int
    output_tokens_details: dict[str, int]
    cache_creation: None
    server_tool_use: dict[str, int] | None
    service_tier: None
    inference_geo: None


class StopDetails(TypedDict):
    type: Literal["refusal"]
    category: None
    explanation: str | None


class MessageReply(TypedDict):
    """The reply to a Messages request that is not streamed."""

    id: str
    type: Literal["message"]
    role: Literal["assistant"]
    model: str
    content: list[Json]
    stop_reason: Literal["end_turn", "tool_use", "max_tokens", "stop_sequence", "refusal"]
    stop_sequence: str | None
    stop_details: StopDetails | None
    container: None
    usage: MessageUsage
    safeguard_results: NotRequired[list[Json]]


class TokenCount(TypedDict):
    """The number of tokens in the input."""

    input_tokens: int


class MessagesError(TypedDict):
    type: str
    message: str
    details: NotRequired[Json]


class MessagesErrorReply(TypedDict):
    """An error, in Anthropic's format."""

    type: Literal["error"]
    error: MessagesError
    request_id: str | None
