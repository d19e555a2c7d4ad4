"""OpenAI's Responses API. Unknown fields are allowed everywhere."""

from typing import Annotated, Any, Literal, Required, get_args

from typing_extensions import TypedDict

from converters.jsonio import Json
from converters.wire.chat import Effort, JsonSchema, Name, Probability, Temperature
from converters.wire.validation import KNOWN, Count, Integer, OtherPart, by_type

PartType = Literal["input_text", "output_text", "text", "refusal", "input_image", "input_file", "input_audio"]
PART_TYPES = get_args(PartType)
SUMMARIES = ("auto", "concise", "detailed")
"""The values of `reasoning.summary` that ask for one."""


class InputPart(TypedDict, total=False):
    type: Required[PartType]
    text: str | None
    refusal: str | None
    image_url: str | None
    detail: str | None
    file_id: str | None
    file_data: str | None
    file_url: str | None
    filename: str | None
    input_audio: Json | None
    audio_url: str | None


InputParts = list[InputPart]
OpenParts = list[Annotated[Annotated[InputPart, KNOWN] | OtherPart, by_type(PART_TYPES)]]


class MessageItem(TypedDict, total=False):
    role: Required[Literal["system", "developer", "user", "assistant"]]
    content: str | OpenParts | None
    name: str | None


class CallItem(TypedDict, total=False):
    call_id: Required[str]
    name: Required[str]
    namespace: str | None
    arguments: Any
    input: str | None


class OutputItem(TypedDict, total=False):
    call_id: str | None
    output: Any


class InputItem(TypedDict, total=False):
    """A message, a call, a call's output or a reference. The other fields depend on `type`."""

    type: str | None
    id: str | None
    role: str | None
    content: Any


class DeclaredTool(TypedDict, total=False):
    type: Required[str]
    name: Required[Name]
    description: str | None
    parameters: Json | None
    strict: bool | None
    format: Json | None


class AnyTool(TypedDict):
    type: str


Tools = list[AnyTool]


class Reasoning(TypedDict, total=False):
    effort: Effort | None
    summary: str | None


class TextFormat(JsonSchema, total=False):
    type: Required[Literal["text", "json_object", "json_schema"]]


class TextOptions(TypedDict, total=False):
    format: TextFormat | None


class ResponsesRequest(TypedDict, total=False):
    """A request for a model response."""

    model: str | None
    input: str | list[InputItem] | None
    instructions: str | None
    previous_response_id: str | None
    max_output_tokens: Count | None
    temperature: Temperature | None
    top_p: Probability | None
    top_logprobs: Integer | None
    reasoning: Reasoning | None
    text: TextOptions | None
    tools: Tools | None
    tool_choice: Literal["none", "auto", "required"] | Json | None
    parallel_tool_calls: bool | None
    include: list[str] | None
    metadata: Json | None
    store: bool | None
    stream: bool | None


class Response(TypedDict):
    """A model response, with its output items."""

    id: str
    object: Literal["response"]
    created_at: int
    completed_at: int | None
    status: Literal["in_progress", "completed", "incomplete", "failed"]
    model: str
    output: list[Json]
    error: dict[str, str] | None
    incomplete_details: dict[str, str] | None
    usage: Json | None


class CompactedResponse(TypedDict):
    """The items that replace a conversation once it has been compacted."""

    id: str
    object: Literal["response.compaction"]
    created_at: int
    output: list[Json]
    usage: Json


class InputTokens(TypedDict):
    """The number of tokens in the input."""

    object: Literal["response.input_tokens"]
    input_tokens: int


class ItemList(TypedDict):
    """One page of a stored response's input items."""

    object: Literal["list"]
    data: list[Json]
    first_id: str
    last_id: str
    has_more: bool
