"""OpenAI's batches."""

from typing import Annotated, Literal, Required

from pydantic import Field
from typing_extensions import TypedDict

from converters.jsonio import Json
from converters.wire.validation import Integer


class ResultExpiry(TypedDict, total=False):
    anchor: Literal["created_at"]
    seconds: Required[Annotated[Integer, Field(ge=3600, le=30 * 86400)]]


class BatchRequest(TypedDict, total=False):
    """A request to run the requests in an uploaded file as a batch."""

    input_file_id: Required[str]
    endpoint: Required[Annotated[str, Field(description="/v1/chat/completions, /v1/responses or /v1/embeddings.")]]
    completion_window: Literal["24h"]
    metadata: dict[str, str] | None
    output_expires_after: ResultExpiry | None


class RequestCounts(TypedDict):
    total: int
    completed: int
    failed: int


class BatchObject(TypedDict):
    """A batch, with its status and the ids of its result files."""

    id: str
    object: Literal["batch"]
    endpoint: str
    model: str
    input_file_id: str
    completion_window: Literal["24h"]
    status: Literal[
        "validating", "in_progress", "finalizing", "completed", "failed", "expired", "cancelling", "cancelled"
    ]
    errors: Json | None
    output_file_id: str | None
    error_file_id: str | None
    created_at: int
    expires_at: int
    request_counts: RequestCounts
    usage: Json | None
    metadata: dict[str, str] | None


class BatchList(TypedDict):
    """One page of batches."""

    object: Literal["list"]
    data: list[BatchObject]
    first_id: str | None
    last_id: str | None
    has_more: bool
