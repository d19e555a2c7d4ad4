"""Files in OpenAI's format and Gemini's, and Gemini's context caches."""

from typing import Literal, Required

from typing_extensions import TypedDict

from converters.jsonio import Json


class FileUpload(TypedDict):
    """The form that uploads a file in OpenAI's format."""

    purpose: Literal["assistants", "batch", "fine-tune", "vision", "user_data", "evals"]
    file: bytes


class FileObject(TypedDict):
    """An uploaded file, in OpenAI's format."""

    id: str
    object: Literal["file"]
    bytes: int
    created_at: int
    expires_at: int
    filename: str
    purpose: str
    status: Literal["uploaded", "processed", "error"]
    status_details: str | None


class FileList(TypedDict):
    """One page of files, in OpenAI's format."""

    object: Literal["list"]
    data: list[FileObject]
    first_id: str | None
    last_id: str | None
    has_more: bool


class NewFile(TypedDict, total=False):
    name: str
    displayName: str
    mimeType: str
    sizeBytes: int | str


class CreateFileRequest(TypedDict, total=False):
    """The body that starts a resumable upload in Gemini's format."""

    file: NewFile


class CacheExpiry(TypedDict, total=False):
    """When a context cache expires: after a duration, or at a time."""

    ttl: str
    expireTime: str


class CachedContent(CacheExpiry, total=False):
    """A request to create a context cache."""

    model: Required[str]
    displayName: str
    contents: list[Json]
    systemInstruction: Json
    tools: list[Json]
    toolConfig: Json
