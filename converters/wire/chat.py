"""OpenAI's chat completions. Unknown fields are allowed everywhere."""

from typing import Annotated, Any, Literal, NotRequired, Required, get_args

from pydantic import Discriminator, Field, Tag
from typing_extensions import TypedDict

from converters.jsonio import Json
from converters.wire.validation import KNOWN, Count, Integer, OtherPart, by_type

MAX_CHOICES = 128
MAX_STOPS = 256
Effort = Literal["none", "minimal", "low", "medium", "high", "xhigh", "max"]
Temperature = Annotated[float, Field(ge=0, le=2)]
Probability = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(min_length=1)]


class Link(TypedDict, total=False):
    url: Required[str]
    detail: str | None


class InputAudio(TypedDict, total=False):
    data: Required[str]
    format: str | None


class File(TypedDict, total=False):
    file_data: str | None
    file_id: str | None
    file_url: str | None
    filename: str | None


PartType = Literal["text", "refusal", "image_url", "video_url", "audio_url", "input_audio", "file"]
PART_TYPES = get_args(PartType)


class ContentPart(TypedDict, total=False):
    type: Required[PartType]
    text: str | None
    refusal: str | None
    image_url: Link | str | None
    video_url: Link | str | None
    audio_url: Link | str | None
    input_audio: InputAudio | None
    file: File | None


ContentParts = list[ContentPart]
OpenParts = list[Annotated[Annotated[ContentPart, KNOWN] | OtherPart, by_type(PART_TYPES)]]


class FunctionCall(TypedDict, total=False):
    name: Required[str]
    arguments: Any


class CustomCall(TypedDict, total=False):
    name: Required[str]
    input: str | None


class ToolCall(TypedDict, total=False):
    id: str | None
    type: str | None
    function: FunctionCall | None
    custom: CustomCall | None
    extra_content: Json | None


class Message(TypedDict, total=False):
    role: Required[Literal["system", "developer", "user", "assistant", "tool", "function"]]
    content: str | OpenParts | None
    refusal: str | None
    reasoning_content: Any
    tool_calls: list[ToolCall] | None
    function_call: FunctionCall | None
    images: ContentParts | None
    extra_content: Json | None


class ToolMessage(TypedDict, total=False):
    role: Required[Literal["tool", "function"]]
    content: Any
    tool_call_id: str | None
    name: str | None


def _message_kind(message: Any) -> str:
    """Returns the tag that chooses between ToolMessage and Message."""
    if isinstance(message, dict) and message.get("role") in ("tool", "function"):
        return "result"
    return "turn"


AnyMessage = Annotated[
    Annotated[Message, Tag("turn")] | Annotated[ToolMessage, Tag("result")], Discriminator(_message_kind)
]


class Function(TypedDict, total=False):
    name: Required[Name]
    description: str | None
    parameters: Json | None
    strict: bool | None


class CustomTool(TypedDict, total=False):
    name: Required[Name]
    description: str | None
    format: Json | None


class Tool(TypedDict, total=False):
    type: str | None
    function: Function | None
    custom: CustomTool | None


class JsonSchema(TypedDict, total=False):
    name: str | None
    description: str | None
    schema: Json | None
    strict: bool | None


class ResponseFormat(TypedDict, total=False):
    type: Required[Literal["text", "json_object", "json_schema"]]
    json_schema: JsonSchema | None


class StreamOptions(TypedDict, total=False):
    include_usage: bool | None


class Envelope(TypedDict, total=False):
    """The fields that the gateway reads even when it passes a request on untranslated."""

    model: str | None
    stream: bool | None
    stream_options: StreamOptions | None


class ChatRequest(Envelope, total=False):
    """A request for a chat completion."""

    messages: Required[Annotated[list[AnyMessage], Field(min_length=1)]]
    max_tokens: Count | None
    max_completion_tokens: Count | None
    n: Annotated[Count, Field(le=MAX_CHOICES)] | None
    temperature: Temperature | None
    top_p: Probability | None
    top_k: Integer | None
    seed: Integer | None
    stop: str | Annotated[list[str], Field(max_length=MAX_STOPS)] | None
    presence_penalty: float | None
    frequency_penalty: float | None
    logprobs: bool | None
    top_logprobs: Integer | None
    reasoning_effort: Effort | None
    response_format: ResponseFormat | None
    modalities: list[str] | None
    tools: list[Tool] | None
    tool_choice: Literal["none", "auto", "required", "any", "validated"] | Json | None
    parallel_tool_calls: bool | None
    functions: list[Function] | None
    function_call: Literal["none", "auto"] | FunctionCall | None
    web_search_options: Json | None
    service_tier: str | None
    store: bool | None
    safety_settings: list[Json] | None
    google: Json | None
    extra_body: Json | None


class ChatUsage(TypedDict):
    prompt_tokens: int
    completion_tokens: int
    total_tokens: int
    prompt_tokens_details: dict[str, int]
    completion_tokens_details: dict[str, int]
    cost: NotRequired[float]


class Choice(TypedDict, total=False):
    index: Required[int]
    message: Required[Message]
    finish_reason: Required[Literal["stop", "length", "tool_calls", "content_filter", "function_call"]]
    logprobs: Json | None
    extra_content: Json


class ChatCompletion(TypedDict):
    """The reply to a chat request that is not streamed."""

    id: str
    object: Literal["chat.completion"]
    created: int
    model: str
    choices: list[Choice]
    usage: ChatUsage
