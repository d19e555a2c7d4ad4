"""The known causes of failure, and what to do about each. docs/troubleshooting.md says more."""

from typing import NamedTuple

from converters import errors
from converters.errors import GatewayError


class Cause(NamedTuple):
    """One cause in plain words."""

    title: str
    advice: str


CAUSES = {
    # The client's key and limits
    "bad_client_key": Cause(
        "The client's key is missing or unknown.",
        "Give the client one of this gateway's keys. The Gemini key does not go there.",
    ),
    "not_allowed": Cause(
        "The client may not do this.",
        "Check its allowed models, whether its key has expired or is suspended, and a web page's origin.",
    ),
    "budget_spent": Cause("A budget is spent.", "Raise the budget that the reason names, or wait until it renews."),
    "budget_reserved": Cause(
        "The rest of a budget is reserved by running work.", "Try again when that work has ended, or raise the budget."
    ),
    "client_rate_limit": Cause(
        "The client is over its rate limit.", "Slow it down, or raise its requests_per_minute or tokens_per_minute."
    ),
    # The request
    "invalid_request": Cause("The request is not valid.", "Correct the field that the reason names."),
    "unknown_model": Cause(
        "The config has no such model.", "Use a name from /v1/models, or add this one under 'models' in the config."
    ),
    "not_found": Cause(
        "The path, or what it names, does not exist.",
        "Check the client's base URL: it ends in /v1 for OpenAI's SDKs only. A file or response may have expired.",
    ),
    "too_large": Cause("The request is too large.", "Send less, upload large files first, or raise the limit."),
    "prompt_too_long": Cause(
        "The prompt is longer than the model's window.",
        "Shorten or compact the conversation, or tell the client the model's real window.",
    ),
    "upstream_refused": Cause(
        "The upstream refused the request.",
        "The client got the upstream's own message. 'gemini-gateway explain' shows what is sent for a request.",
    ),
    "filtered": Cause(
        "The upstream's filter stopped the prompt or the reply.",
        "Reword the prompt. If the reason is SAFETY, 'safety_settings' can loosen the filter.",
    ),
    "client_left": Cause(
        "The client left, or stopped sending or reading, before the request had ended.",
        "If nobody pressed Stop, raise the client's timeout, or have it stream.",
    ),
    # The provider's key and settings
    "no_provider_key": Cause("The provider has no key.", "Set GEMINI_API_KEY, or the provider's 'api_keys'."),
    "bad_provider_key": Cause(
        "The upstream rejected the provider's key or credentials.",
        "Replace the key, and try it with 'gemini-gateway check'.",
    ),
    "provider_key_blocked": Cause(
        "The upstream has blocked the key or its project.",
        "In the provider's console, check that the API and billing are on, and how the key is restricted.",
    ),
    "unfunded_key": Cause("The key's account has no money left.", "Add credit to the account, or add another key."),
    "daily_quota": Cause(
        "The key's daily quota for this model is spent.",
        "Wait until midnight Pacific time, move to a paid tier, or add a fallback or a key from another project.",
    ),
    "provider_rate_limit": Cause(
        "The key is over the upstream's rate limit.", "Slow down, or add a fallback or a key from another project."
    ),
    "unsupported_location": Cause(
        "Google does not serve the gateway's location.",
        "Run the gateway in a country that the Gemini API serves, or use Vertex AI. A free tier may need billing.",
    ),
    "retired_model": Cause(
        "The upstream has no such model. It may be retired or misspelled.",
        "Point the name at a model from /v1/models, or give it a fallback.",
    ),
    "wrong_base_url": Cause(
        "The provider's address does not lead to its API.",
        "Correct the provider's 'base_url', and try it with 'gemini-gateway check'.",
    ),
    # The upstream and the way to it
    "connection_failed": Cause(
        "The connection to the upstream failed.",
        "Check the provider's 'base_url', the network and the proxy variables, and that a local server is running.",
    ),
    "timeout": Cause(
        "The upstream did not answer in time.", "Stream long replies, or raise the provider's 'timeout' settings."
    ),
    "overloaded": Cause("The upstream is overloaded.", "Try again later, or give the model a fallback."),
    "upstream_failed": Cause(
        "The upstream failed.", "Try again. If it goes on, check the provider's status page, or add a fallback."
    ),
    "generation_failed": Cause(
        "The model did not produce a usable reply.", "Try again. Fewer or simpler tools help with malformed calls."
    ),
    "cut_reply": Cause(
        "The upstream's reply broke off.", "Try again. If it goes on, look for a proxy that ends long connections."
    ),
    "unreadable_reply": Cause(
        "The upstream's reply could not be read.",
        "Check that the provider's 'base_url' and 'type' are right. If they are, report the log's warning as a bug.",
    ),
    # The gateway
    "gateway_busy": Cause(
        "The gateway could not take the request at that moment.", "The reason names the limit, or the store's state."
    ),
    "gateway_bug": Cause("The gateway failed.", "Report it as a bug, with the log's warning for this request's id."),
}

# The first row that fits applies. The second cause is for an error that the upstream sent.
_BY_CLASS: list[tuple[type[GatewayError], str, str]] = [
    (errors.KeyInvalid, "bad_provider_key", "bad_provider_key"),
    (errors.CredentialsUnusable, "bad_provider_key", "bad_provider_key"),
    (errors.KeySuspended, "provider_key_blocked", "provider_key_blocked"),
    (errors.BalanceSpent, "unfunded_key", "unfunded_key"),
    (errors.QuotaSpent, "daily_quota", "daily_quota"),
    (errors.BudgetReserved, "budget_reserved", "budget_reserved"),
    (errors.CapacityShort, "overloaded", "overloaded"),
    (errors.RateLimited, "provider_rate_limit", "provider_rate_limit"),
    (errors.ContextTooLong, "prompt_too_long", "prompt_too_long"),
    (errors.ResourceGone, "not_found", "not_found"),
    (errors.ModelNotFound, "unknown_model", "retired_model"),
    (errors.NotFound, "not_found", "not_found"),
    (errors.MethodNotAllowed, "not_found", "not_found"),
    (errors.Unauthorized, "bad_client_key", "bad_provider_key"),
    (errors.Forbidden, "not_allowed", "provider_key_blocked"),
    (errors.TooLarge, "too_large", "too_large"),
    (errors.ClientStalled, "client_left", "client_left"),
    (errors.Timeout, "timeout", "timeout"),
    (errors.Unavailable, "overloaded", "overloaded"),
    (errors.MisshapenReply, "unreadable_reply", "unreadable_reply"),
    (errors.UpstreamError, "upstream_failed", "upstream_failed"),
    (errors.GatewayUnavailable, "gateway_busy", "gateway_busy"),
]


def diagnose(error: GatewayError) -> tuple[str, str]:
    """Returns an error's cause, and a reason that quotes neither the request nor a reply."""
    cause = error.cause or _cause_by_class(error)
    return cause, error.reason or CAUSES[cause].title


def describe_cause(name: str) -> Cause:
    """Returns a stored cause in plain words. One that only a later version knows has its name for a title."""
    return CAUSES.get(name, Cause(name, ""))


def _cause_by_class(error: GatewayError) -> str:
    is_upstreams = error.upstream_body is not None
    # A failed generation has Gemini's finish reason for its code.
    if type(error) in (errors.UpstreamError, errors.NoOutput) and error.code != errors.UpstreamError.code:
        return "generation_failed"
    for kind, own_cause, upstreams_cause in _BY_CLASS:
        if isinstance(error, kind):
            return upstreams_cause if is_upstreams else own_cause
    if error.status >= 500:
        return "gateway_bug"
    return "upstream_refused" if is_upstreams else "invalid_request"
