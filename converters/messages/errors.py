"""Errors in Anthropic's format. Claude Code chooses what to do next by their status, wording and headers."""

from converters.errors import ContextTooLong, GatewayError, Unauthorized, Unavailable, UpstreamError
from converters.jsonio import Json

NO_THREADS = "thread_unsupported_request"
"""On this code the SDK's tool runner, which asks for a thread by default, sends whole histories instead."""
_OVERLOADED = 529
_TYPES = {
    401: "authentication_error",
    403: "permission_error",
    404: "not_found_error",
    413: "request_too_large",
    429: "rate_limit_error",
    431: "request_too_large",
    503: "overloaded_error",
    504: "timeout_error",
}


def error_status(error: GatewayError) -> int:
    """Returns the HTTP status for an error. Anthropic reports overload as 529."""
    return _OVERLOADED if isinstance(error, Unavailable) else error.status


def error_body(error: GatewayError, request_id: str | None) -> Json:
    """Returns an error as the JSON that Anthropic would send."""
    if error.status in _TYPES:
        kind = _TYPES[error.status]
    elif error.status >= 500:
        kind = "api_error"
    else:
        kind = "invalid_request_error"
    message = error.message
    if isinstance(error, ContextTooLong):
        # On these words Claude Code compacts the conversation, and goes on.
        if error.counts:
            message = "{} tokens > {} maximum. {}".format(*error.counts, message)
        message = "prompt is too long: " + message.removeprefix("prompt is too long: ")
    fields: Json = {"type": kind, "message": message}
    if error.code == NO_THREADS:
        fields["details"] = {"error_code": NO_THREADS}
    return {"type": "error", "error": fields, "request_id": request_id}


def error_headers(error: GatewayError) -> dict[str, str]:
    """Returns the header that tells a client not to retry, if retrying cannot help.

    Without it, Claude Code retries for minutes after a 401 or a 5xx, and shows no reason until then.
    """
    if isinstance(error, Unauthorized) or (isinstance(error, UpstreamError) and not error.retryable):
        return {"x-should-retry": "false"}
    return {}
