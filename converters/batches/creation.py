"""Checks OpenAI's request to create a batch, and builds Gemini's request to create the job."""

from converters.adjustments import Adjustments
from converters.batches.jobs import RESULT_SECONDS
from converters.batches.lines import EMBEDDINGS, ENDPOINTS, known_endpoint
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.wire.batches import BatchRequest

_MOST_METADATA = 16
_LONGEST_METADATA_NAME = 64
_LONGEST_METADATA_VALUE = 512


def check_creation(request: Json, file_endpoint: str, adjustments: Adjustments) -> None:
    """Checks a request's endpoint against its input file's, and its metadata against OpenAI's limits.

    `request` must already have been validated as a BatchRequest.
    """
    adjustments.drop_others(request, BatchRequest.__annotations__)
    endpoint = known_endpoint(request["endpoint"])
    if endpoint is None:
        raise InvalidRequest(f"'endpoint' must be one of: {', '.join(ENDPOINTS)}.", param="endpoint")
    if endpoint != file_endpoint:
        message = f"'endpoint' is {endpoint}, but from line 1 on, the file's 'url' is {file_endpoint}."
        raise InvalidRequest(message, param="endpoint", code="mismatched_url")
    metadata = request.get("metadata") or {}
    too_long = any(
        len(name) > _LONGEST_METADATA_NAME or len(value) > _LONGEST_METADATA_VALUE for name, value in metadata.items()
    )
    if too_long or len(metadata) > _MOST_METADATA:
        limits = f"names of {_LONGEST_METADATA_NAME} characters and values of {_LONGEST_METADATA_VALUE}"
        raise InvalidRequest(f"'metadata' may have at most {_MOST_METADATA} entries, with {limits}.", param="metadata")


def result_seconds(request: Json) -> int:
    """Returns how long the batch's result files are to be kept."""
    return int((request.get("output_expires_after") or {}).get("seconds", RESULT_SECONDS))


def creation_path(model: str, endpoint: str) -> str:
    """Returns the path at Gemini that creates a job for this model and OpenAI endpoint."""
    method = "asyncBatchEmbedContent" if endpoint == EMBEDDINGS else "batchGenerateContent"
    return f"models/{model}:{method}"


def creation_body(batch_id: str, file_name: str) -> Json:
    """Returns the body that creates a job from an uploaded file.

    The batch's id is the job's display name, so the job can be found if the reply to its creation is lost.
    """
    return {"batch": {"displayName": batch_id, "inputConfig": {"fileName": file_name}}}
