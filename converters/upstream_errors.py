"""Classifies an upstream's error reply, once, into the error tree."""

import math
import re
from typing import Any

import orjson

from converters import errors
from converters.errors import GatewayError
from converters.jsonio import Json, objects_in

# Any other 4xx is about the address, method or headers, which are the gateway's choice and not the client's.
_BY_STATUS: dict[int, type[GatewayError]] = {
    400: errors.UpstreamRefusal,
    401: errors.KeyInvalid,
    402: errors.BalanceSpent,
    403: errors.Forbidden,
    404: errors.ModelNotFound,
    408: errors.Timeout,
    409: errors.UpstreamError,
    410: errors.ModelNotFound,
    412: errors.UpstreamRefusal,
    413: errors.TooLarge,
    415: errors.UpstreamRefusal,
    422: errors.UpstreamRefusal,
    423: errors.Unavailable,
    424: errors.UpstreamError,
    425: errors.Unavailable,
    429: errors.RateLimited,
    498: errors.Unavailable,
    499: errors.UpstreamError,
    501: errors.Unsupported,
    503: errors.Unavailable,
    504: errors.Timeout,
    529: errors.Unavailable,
}
# Gemini's ErrorInfo reasons and status names, then the codes and types of OpenAI and compatible servers.
_BY_REASON: dict[str, type[GatewayError]] = {
    "ALREADY_EXISTS": errors.UpstreamRefusal,
    "API_KEY_INVALID": errors.KeyInvalid,
    "API_KEY_EXPIRED": errors.KeyInvalid,
    "API_KEY_SERVICE_BLOCKED": errors.KeySuspended,
    "API_KEY_IP_ADDRESS_BLOCKED": errors.KeySuspended,
    "API_KEY_HTTP_REFERRER_BLOCKED": errors.KeySuspended,
    "API_KEY_ANDROID_APP_BLOCKED": errors.KeySuspended,
    "API_KEY_IOS_APP_BLOCKED": errors.KeySuspended,
    "BILLING_DISABLED": errors.KeySuspended,
    "CONSUMER_INVALID": errors.KeySuspended,
    "CONSUMER_SUSPENDED": errors.KeySuspended,
    "SERVICE_DISABLED": errors.KeySuspended,
    "context_length_exceeded": errors.ContextTooLong,
    "exceed_context_size_error": errors.ContextTooLong,
    "insufficient_quota": errors.BalanceSpent,
    "invalid_api_key": errors.KeyInvalid,
    "model_not_found": errors.ModelNotFound,
    "not_supported_error": errors.Unsupported,
    "rate_limit_exceeded": errors.RateLimited,
}
# These say only that something failed. An error inside a stream, which has no status, counts as a 502.
_VAGUE_STATUSES = (500, 502)
# The status that a type stands for. It replaces only a vague one: OpenAI calls even a 401 an invalid request.
_STATUS_OF_TYPE = {
    "invalid_request_error": 400,
    "BadRequestError": 400,
    "authentication_error": 401,
    "permission_error": 403,
    "not_found_error": 404,
    "NotFoundError": 404,
    "request_too_large": 413,
    "rate_limit_error": 429,
    "overloaded_error": 503,
    "unavailable_error": 503,
}
_TOO_LONG = (
    r"input token count.{0,200}exceeds"  # Gemini
    r"|maximum (context|prompt|model) length"  # OpenAI, vLLM, OpenRouter, Mistral, xAI
    r"|exceeds the (available context size|context (window|length))"  # llama.cpp, OpenAI, Ollama
    r"|(longer|greater) than the (model's )?context length"  # SGLang, LM Studio
    r"|loaded with (a )?context length of only|cannot truncate prompt with n_keep"  # LM Studio
    r"|input (\(\d+ tokens\) )?is (too large to process|larger than the max context size)"  # llama.cpp's embeddings
    r"|(prompt|input) (is )?too long"  # Anthropic, Bedrock, Ollama
    r"|reduce the length of the messages"  # Groq
)
# Local servers answer 500 to some requests that they will never take.
_UNSUPPORTED = (
    r"(image|audio|video) input is not supported|missing data required for image input"
    r"|does not support (embeddings|images|tools)|requires --jinja|context does not (support )?logits"
)
_MALFORMED = r"failed to parse (tool call arguments|messages|tools)|jinja exception|roles must alternate"
# These causes come with no machine-readable reason, so their wording is all there is.
_BY_WORDING: list[tuple[int, str, type[GatewayError]]] = [
    (400, r"API key (not valid|expired)", errors.KeyInvalid),
    *((status, _TOO_LONG, errors.ContextTooLong) for status in (400, 413, 422, *_VAGUE_STATUSES)),
    *((status, _UNSUPPORTED, errors.Unsupported) for status in _VAGUE_STATUSES),
    *((status, _MALFORMED, errors.UpstreamRefusal) for status in _VAGUE_STATUSES),
    (400, r"thought[ _]signature", errors.SignatureRefused),
    (400, r"cannot fetch content|unsupported file uri", errors.LinkRefused),
    (400, r"^User location is not supported", errors.UpstreamUnusable),
    (400, r"free tier is not available in your country", errors.KeySuspended),
    # This comes first because it quotes a name that the client chose, which must not be able to pause a key.
    (403, r"permission to access the File|CachedContent not found", errors.Forbidden),
    (403, r"has been suspended|reported as leaked|unregistered callers", errors.KeySuspended),
    (403, r"project (has been|is|was) (denied|disabled|deleted|suspended)|deny for project", errors.KeySuspended),
    (403, r"has not been used in project|requires billing to be enabled", errors.KeySuspended),
    (403, r"^Requests (from|to) .* are blocked", errors.KeySuspended),
    (429, r"prepayment credits", errors.BalanceSpent),
]
# How Gemini says that it has no such resource: the status, its name, and the start of the message.
_GONE: list[tuple[int, str, str, type[GatewayError]]] = [
    (
        403,
        "PERMISSION_DENIED",
        r"You do not have permission to access the File ",
        errors.ResourceDenied,
    ),
    (403, "PERMISSION_DENIED", r"CachedContent not found", errors.ResourceDenied),
    (404, "NOT_FOUND", r"Requested entity was not found", errors.EntityNotFound),
    (404, "NOT_FOUND", r"(File|CachedContent|Batch|Operation)( \S+)?( was)? not found", errors.EntityNotFound),
]
_UNSUPPORTED_LOCATION = re.compile("^User location is not supported|free tier is not available in your country", re.I)
_WRONG_ADDRESS_STATUSES = (301, 302, 307, 308, 404, 405)
_CODE = re.compile(r"[A-Za-z][A-Za-z_-]{2,99}")
_MOST_FACTS = 4
_LONGEST_FOREIGN_MESSAGE = 2000


def from_reply(status: int, body: bytes, retry_after: str | None = None) -> GatewayError:
    """Returns the error for an upstream's failed HTTP reply, whose body may be JSON or any other text."""
    try:
        parsed = orjson.loads(body)
    except orjson.JSONDecodeError:
        text = body.decode(errors="replace").strip()
        # Cutting could split a key and so hide it from the scrubber; a long page is left out whole instead.
        shown = text if len(text) <= _LONGEST_FOREIGN_MESSAGE else ""
        # Both APIs report a missing model in JSON.
        hint = "Check the provider's base_url. " if status == 404 else ""
        parsed = f"The upstream answered HTTP {status}. {hint}{shown}".strip()
    error = from_json(parsed, status)
    if not _is_api_error(parsed):
        error.facts = f"The upstream answered {status}, in a form that is not the API's. A proxy may have sent it."
        if status in _WRONG_ADDRESS_STATUSES:
            error.cause = "wrong_base_url"
    if error.retry_after is None:
        error.retry_after = _seconds(retry_after)
    return error


def from_json(body: Any, status: int | None = None) -> GatewayError:
    """Returns the error for Google's or OpenAI's error object.

    Inside a stream there is no HTTP status, so the object's own `code` is used.
    """
    fields = _error_fields(body)
    if status is None:
        status = _own_status(fields)
        opening = f"The upstream's reply held the error {status}"
    else:
        opening = f"The upstream answered {status}"
    message = _message(fields) or f"The upstream answered HTTP {status}."
    if status in _VAGUE_STATUSES:
        status = _STATUS_OF_TYPE.get(str(fields.get("type")), status)
    details = objects_in(fields.get("details"))
    kind = _classify(status, message, fields, details)
    delay = next((detail["retryDelay"] for detail in details if "retryDelay" in detail), None)
    error = kind(message, retry_after=_seconds(delay))
    error.quotes_others = True
    error.facts = _facts(opening, fields, details)
    error.upstream_body = body
    if _UNSUPPORTED_LOCATION.search(message):
        error.cause = "unsupported_location"
    elif kind is errors.ModelNotFound and status == 404 and "model" not in str(fields).lower():
        error.cause = "wrong_base_url"
    if isinstance(fields.get("param"), str):
        error.param = fields["param"]
    if kind is errors.UpstreamRefusal and isinstance(fields.get("code"), str):
        error.code = fields["code"]
    if details:
        error.google_fields["details"] = details
    if status == error.status and isinstance(fields.get("status"), str):
        error.google_fields["status"] = fields["status"]
    return error


def _error_fields(body: Any) -> Json:
    """Returns the error object, out of any list or `error` field around it."""
    if isinstance(body, list) and body:
        body = body[0]
    if isinstance(body, dict):
        body = body.get("error", body)
    return body if isinstance(body, dict) else {"message": body}


def _is_api_error(body: Any) -> bool:
    """Whether a reply is an error as Google, OpenAI or a server like them writes it."""
    if isinstance(body, list) and body:
        body = body[0]
    return isinstance(body, dict) and ("error" in body or body.get("object") == "error")


def _facts(opening: str, fields: Json, details: list[Json]) -> str:
    """Describes an error by its codes and the fields that it names. Its free text could quote the request."""
    codes = [fields.get("status"), fields.get("type"), fields.get("code")]
    codes += [detail.get("reason") for detail in details]
    paths = [fields.get("param")]
    for detail in details:
        codes += [violation.get("quotaId") for violation in objects_in(detail.get("violations"))]
        paths += [violation.get("field") for violation in objects_in(detail.get("fieldViolations"))]
    names = dict.fromkeys(code for code in codes if isinstance(code, str) and _CODE.fullmatch(code))
    places = [path for path in paths if isinstance(path, str) and errors.field_path(path)]
    if names:
        opening += f" ({', '.join(list(names)[:_MOST_FACTS])})"
    if places:
        opening += f" about {', '.join(places[:_MOST_FACTS])}"
    return opening + "."


def _own_status(fields: Json) -> int:
    """Returns the status that an error object states, as a number or in digits, and 502 if it states none."""
    code = str(fields.get("code"))
    return int(code) if re.fullmatch(r"[45][0-9][0-9]", code) else 502


def _message(fields: Json) -> str:
    """Returns an error's words. OpenRouter keeps those of the server behind it in `metadata.raw`."""
    words = fields.get("message") or fields.get("detail") or ""
    message = str(words)
    if isinstance(words, list):
        message = "; ".join(map(_validation_problem, words))
    metadata = fields.get("metadata")
    cause = metadata.get("raw") if isinstance(metadata, dict) else None
    if isinstance(cause, str) and len(cause) <= _LONGEST_FOREIGN_MESSAGE:
        return f"{message}: {cause}"
    return message


def _validation_problem(problem: Any) -> str:
    """Words one entry of the list with which a FastAPI server refuses a body."""
    if not isinstance(problem, dict) or "msg" not in problem:
        return str(problem)
    place = problem.get("loc")
    if not isinstance(place, list):
        return str(problem["msg"])
    # The type stays, because `extra_forbidden` is how such a server says that it lacks a field.
    return f"{'.'.join(map(str, place))}: {problem['msg']} ({problem.get('type')})"


def _classify(status: int, message: str, fields: Json, details: list[Json]) -> type[GatewayError]:
    """Picks the error's class by its machine-readable reason, else by its wording, else by its status."""
    reasons = [fields.get("code"), fields.get("status"), fields.get("type")]
    for reason in [*reasons, *(detail.get("reason") for detail in details)]:
        if isinstance(reason, str) and reason in _BY_REASON:
            return _BY_REASON[reason]
    # A proxy answers 403 and 404 too, and so does Google at a wrong address. So every part must be Gemini's.
    for expected, name, wording, kind in _GONE:
        if status == fields.get("code") == expected and fields.get("status") == name and re.match(wording, message):
            return kind
    violations = [violation for detail in details for violation in objects_in(detail.get("violations"))]
    if status == 429 and any("PerDay" in str(violation.get("quotaId")) for violation in violations):
        return errors.QuotaSpent
    for expected, wording, kind in _BY_WORDING:
        if status == expected and re.search(wording, message, re.IGNORECASE):
            return kind
    if status in _BY_STATUS:
        return _BY_STATUS[status]
    if 400 <= status < 500:
        return errors.UpstreamUnusable
    return errors.UpstreamError


def _seconds(delay: Any) -> float | None:
    """Reads a delay such as `30` or `1.5s`. Returns None for anything else."""
    try:
        seconds = float(str(delay).removesuffix("s"))
    except ValueError:
        return None
    return seconds if 0 <= seconds < math.inf else None
