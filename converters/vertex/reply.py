"""Adapts Vertex's replies and errors before the rest of the gateway reads them."""

import re

from converters.errors import CapacityShort, Forbidden, GatewayError, ModelNotFound, RateLimited
from converters.jsonio import Json

_HINTS = {
    "IAM_PERMISSION_DENIED": "Grant the gateway's account the role roles/aiplatform.user in the project.",
    "SERVICE_DISABLED": "Run: gcloud services enable aiplatform.googleapis.com",
    "CONSUMER_INVALID": "Check the provider's 'project', or GOOGLE_CLOUD_PROJECT.",
    "USER_PROJECT_DENIED": "The account needs the permission serviceusage.services.use in its quota project.",
    "CREDENTIALS_MISSING": "Vertex AI takes express keys, but not those of the Gemini Developer API.",
}


def with_citation_sources(event: Json) -> Json:
    """Adds the Developer API's name for the citations, which is the only one that its clients read."""
    for candidate in event.get("candidates") or ():
        metadata = candidate.get("citationMetadata")
        if metadata and "citations" in metadata:
            metadata["citationSources"] = metadata["citations"]
    return event


def is_missing_model(error: GatewayError) -> bool:
    """Returns whether Vertex said that it has no such model.

    Unlike other 404s, this one shows that the address and the credentials are right.
    """
    return isinstance(error, ModelNotFound) and "publisher model" in error.message.lower()


def explained(error: GatewayError, location: str) -> GatewayError:
    """Returns the error with a hint on what to fix, or as `CapacityShort` if it is a 429 that is about no quota."""
    if type(error) is RateLimited and error.retry_after is None and not re.search("(?i)quota exceeded", error.message):
        shortage = CapacityShort(error.message)
        shortage.take_words_of(error)
        return shortage
    reasons = [str(detail.get("reason")) for detail in error.google_fields.get("details", ())]
    if isinstance(error, Forbidden) and "aiplatform.endpoints.predict" in error.message:
        reasons.append("IAM_PERMISSION_DENIED")
    hint = next((_HINTS[reason] for reason in reasons if reason in _HINTS), None)
    if hint:
        error.message += f" {hint}"
    elif is_missing_model(error) and location != "global":
        error.message += f" The provider's location is '{location}', and some models are only in 'global'."
    return error
