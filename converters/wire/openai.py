"""OpenAI's embeddings, models, images, audio and errors."""

from typing import Annotated, Any, Literal, Required

from pydantic import Field
from typing_extensions import TypedDict

from converters.jsonio import Json
from converters.wire.chat import Temperature
from converters.wire.validation import Count

MAX_IMAGES = 10
Text = Annotated[str, Field(min_length=1)]


class Error(TypedDict):
    message: str
    type: str
    param: str | None
    code: str | None


class ErrorReply(TypedDict):
    """An error, in OpenAI's format."""

    error: Error


class EmbeddingRequest(TypedDict, total=False):
    """A request to embed one or more inputs."""

    model: str | None
    input: Required[Annotated[str | list[Any], Field(description="Text, texts, a token array or token arrays.")]]
    dimensions: Count | None
    encoding_format: Literal["float", "base64"] | None
    task_type: str | None
    title: str | None
    google: Json | None
    extra_body: Json | None


class Embedding(TypedDict):
    object: Literal["embedding"]
    index: int
    embedding: list[float] | str


class EmbeddingList(TypedDict):
    """The embeddings, in the order of their inputs."""

    object: Literal["list"]
    model: str
    data: list[Embedding]
    usage: dict[str, int | float]


class Model(TypedDict, total=False):
    """A model that the gateway serves."""

    id: Required[str]
    object: Required[Literal["model"]]
    created: Required[int]
    owned_by: Required[str]
    context_window: int | None
    max_output_tokens: int | None
    capabilities: list[str]


class ModelList(TypedDict):
    """The models that the gateway serves."""

    object: Literal["list"]
    data: list[Model]


class ImageRequest(TypedDict, total=False):
    """A request to generate images from a prompt."""

    model: str | None
    prompt: Required[Text]
    n: Annotated[Count, Field(le=MAX_IMAGES)] | None
    size: str | None
    response_format: Literal["url", "b64_json"] | None
    output_format: str | None
    stream: bool | None


class ImageReference(TypedDict, total=False):
    image_url: str | None
    file_id: str | None


class ImageEditRequest(ImageRequest, total=False):
    """A request to edit images, as a prompt describes."""

    images: Required[Annotated[list[ImageReference], Field(min_length=1)]]
    mask: ImageReference | None
    markup: ImageReference | None


class ImageList(TypedDict):
    """The generated or edited images."""

    created: int
    data: list[dict[str, str]]
    usage: Json


class VoiceId(TypedDict):
    id: Text


class SpeechRequest(TypedDict, total=False):
    """A request to turn text into speech."""

    model: str | None
    input: Required[Text]
    voice: Text | VoiceId | None
    instructions: str | None
    response_format: str | None
    speed: Annotated[float, Field(ge=0.25, le=4)] | None
    stream_format: Literal["audio", "sse"] | None


class TranscriptionRequest(TypedDict, total=False):
    """The form that asks for a transcript of an audio file."""

    model: str | None
    file: Required[bytes]
    language: str | None
    languages: list[str]
    keywords: list[str]
    prompt: str | None
    response_format: Literal["json", "text", "srt", "vtt", "verbose_json", "diarized_json"] | None
    temperature: Temperature | None
    timestamp_granularities: list[Literal["word", "segment"]]
    stream: bool | None


class TranslationRequest(TypedDict, total=False):
    """The form that asks for an English translation of an audio file."""

    model: str | None
    file: Required[bytes]
    prompt: str | None
    response_format: Literal["json", "text", "srt", "vtt", "verbose_json"] | None
    temperature: Temperature | None


class Transcription(TypedDict):
    """The text of an audio file."""

    text: str
    usage: Json
