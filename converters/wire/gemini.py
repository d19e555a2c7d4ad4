"""Gemini's requests and replies, as far as the gateway reads them, and the spellings that proto3 JSON allows."""

import re
from functools import lru_cache
from typing import Annotated, Any, Required

from pydantic import Field
from typing_extensions import TypedDict

from converters.jsonio import Json
from converters.wire.validation import Count, Integer

# The keys inside these belong to the user.
_OPAQUE = frozenset(
    {"args", "response", "labels", "partMetadata", "schema"}
    | {"parameters", "parametersJsonSchema", "responseSchema", "responseJsonSchema"}
)
# Google reads a single value as a list of one, and its own curl examples rely on that.
_REPEATED = frozenset(
    {"contents", "parts", "tools", "functionDeclarations", "safetySettings", "stopSequences", "requests"}
    | {"allowedFunctionNames", "responseModalities"}
)


@lru_cache(maxsize=512)
def _camel_case(name: str) -> str:
    return re.sub(r"(?<=.)_([a-z])", lambda match: match[1].upper(), name)


def camel_case(name: str) -> str:
    """Returns a snake_case field name in camelCase. A name too long to be one of Gemini's is left as it is."""
    if "_" in name and len(name) < 64:
        return _camel_case(name)
    return name


def canonical(value: Any) -> Any:
    """Returns a copy of a Gemini message with camelCase keys, lists where the field repeats, and no nulls."""
    if isinstance(value, list):
        return [canonical(item) for item in value]
    if not isinstance(value, dict):
        return value
    message = {}
    for key, item in value.items():
        if item is None:
            continue
        name = camel_case(key)
        if name in _OPAQUE:
            message[name] = item
        elif name in _REPEATED and not isinstance(item, list):
            message[name] = [canonical(item)]
        else:
            message[name] = canonical(item)
    return message


class Blob(TypedDict, total=False):
    mimeType: Required[str]
    data: Required[str]


class FileData(TypedDict, total=False):
    mimeType: str
    fileUri: Required[str]


class GeminiFunctionCall(TypedDict, total=False):
    id: str
    name: Required[str]
    args: Json


class ResultPart(TypedDict, total=False):
    inlineData: Blob
    fileData: FileData


class FunctionResponse(TypedDict, total=False):
    id: str
    name: Required[str]
    response: Json
    parts: list[ResultPart]


class Part(ResultPart, total=False):
    text: str
    thought: bool
    thoughtSignature: str
    functionCall: GeminiFunctionCall
    functionResponse: FunctionResponse
    executableCode: dict[str, str]
    codeExecutionResult: dict[str, str]


class Content(TypedDict, total=False):
    role: str
    parts: list[Part]


class FunctionDeclaration(TypedDict, total=False):
    name: Required[str]
    description: str
    parameters: Json
    parametersJsonSchema: Json


class GeminiTool(TypedDict, total=False):
    functionDeclarations: list[FunctionDeclaration]


class FunctionCallingConfig(TypedDict, total=False):
    mode: str
    allowedFunctionNames: list[str]


class ToolConfig(TypedDict, total=False):
    functionCallingConfig: FunctionCallingConfig


class ThinkingConfig(TypedDict, total=False):
    includeThoughts: bool
    thinkingLevel: str
    thinkingBudget: Integer


class GenerationConfig(TypedDict, total=False):
    maxOutputTokens: Count
    candidateCount: Count
    temperature: float
    topP: float
    topK: float
    seed: Integer
    stopSequences: list[str]
    responseMimeType: str
    responseSchema: Json
    responseJsonSchema: Json
    responseFormat: dict[str, Json]
    responseModalities: list[str]
    thinkingConfig: ThinkingConfig


class GenerateContentRequest(TypedDict, total=False):
    """A request to generate content, whole or streamed."""

    contents: Required[Annotated[list[Content], Field(min_length=1)]]
    systemInstruction: Content
    generationConfig: GenerationConfig
    tools: list[GeminiTool]
    toolConfig: ToolConfig
    safetySettings: list[Json]
    cachedContent: str
    serviceTier: str


class Candidate(TypedDict, total=False):
    index: int
    content: Content
    finishReason: str


class GenerateContentResponse(TypedDict, total=False):
    """A whole reply, or one event of a streamed reply."""

    candidates: list[Candidate]
    promptFeedback: Json
    usageMetadata: Json
    modelVersion: str


class EmbedContentRequest(TypedDict, total=False):
    """A request to embed one piece of content."""

    content: Required[Content]
    outputDimensionality: Count
    taskType: str
    title: str
    embedContentConfig: Json


class BatchEmbedContentsRequest(TypedDict):
    """A request to embed several pieces of content in one call."""

    requests: Annotated[list[EmbedContentRequest], Field(min_length=1)]


class EmbedContentResponse(TypedDict):
    """The embedding of one piece of content."""

    embedding: dict[str, list[float]]


class BatchEmbedContentsResponse(TypedDict):
    """The embeddings, in the order of their requests."""

    embeddings: list[dict[str, list[float]]]


class CountTokensRequest(TypedDict, total=False):
    """A request to count the tokens in some contents, or in a whole generation request."""

    contents: list[Content]
    generateContentRequest: GenerateContentRequest


class CountTokensResponse(TypedDict):
    """The number of tokens in the input."""

    totalTokens: int


class Instance(TypedDict, total=False):
    """One text to embed."""

    content: Required[str]
    task_type: str | None
    title: str | None


class PredictRequest(TypedDict, total=False):
    """Vertex AI's request to embed texts."""

    instances: Required[Annotated[list[Instance], Field(min_length=1)]]
    parameters: Json | None


class PredictResponse(TypedDict):
    """The embeddings, in the order of their instances."""

    predictions: list[Json]
