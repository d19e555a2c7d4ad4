"""The live check's report, which is safe to publish.

No filter can know every secret, so it holds only fixed words, numbers and the names of public models. Nothing in it
is copied from the upstream or from the config.
"""

import math
import platform
import time
from importlib.metadata import version

from app.commands.live.client import CALLS_PER_REQUEST, TooManyCalls
from app.commands.live.plan import Subject
from app.commands.live.steps import WrongAnswer
from app.commands.table import dollars
from app.context import RequestContext, total_cost
from app.gateway import Gateway
from converters import errors
from converters.billing.prices import list_price

_ROW = "{:<19}{:<8}{:>5}{:>9}{:>13}  {}"
HEADINGS = _ROW.format("Step", "Result", "Calls", "Seconds", "Cost", "").rstrip()

# The nearest class in an error's ancestry gives its words.
_CAUSES: dict[type, str] = {
    errors.Unauthorized: "The key or the credentials were not accepted.",
    errors.KeySuspended: "The key or its project is blocked, or the API is not enabled for it.",
    errors.Forbidden: "The key or the account lacks a permission.",
    errors.ModelNotFound: "The upstream has no such model, or the base_url is wrong.",
    errors.QuotaSpent: "The quota or the balance is spent.",
    errors.RateLimited: "A rate limit was reached. Try again later.",
    errors.SignatureRefused: "The upstream refused a thought signature.",
    errors.UpstreamRefusal: "The upstream refused the request that the gateway wrote.",
    errors.Timeout: "The upstream did not answer in time.",
    errors.Unavailable: "The upstream is overloaded or down. Try again later.",
    errors.UpstreamUnusable: "The credentials, address, region or proxy do not work. Plain `check` says why.",
    errors.UpstreamError: "The connection failed, or the reply was an error, incomplete or unreadable.",
    TooManyCalls: f"The reply was not finished after {CALLS_PER_REQUEST} calls.",
    errors.GatewayError: "The gateway could not make the call.",
}


def opening(gateway: Gateway, subjects: list[Subject]) -> str:
    """Returns the report's first lines: what is about to be called, and what that costs at most."""
    lines = [f"gemini-gateway {version('gemini-gateway')}, Python {platform.python_version()}, {platform.system()}"]
    costs = []
    for subject in subjects:
        backend = gateway.backends[subject.target.provider]
        cost = subject.most_cost(backend.traits.tariff)
        costs.append(cost)
        usage = subject.most_usage()
        tokens = f"at most {usage.prompt:,} tokens in and {usage.completion:,} out"
        unpriced = ", at an unknown price" if cost is None else ""
        lines.append(f"{subject.role}: {_public_name(subject)} (type {backend.config.type}), {tokens}{unpriced}")
    known = [cost for cost in costs if cost is not None]
    if len(known) < len(costs):
        lines.append("The most that this costs in dollars is not known. A 'price' in the config would tell.")
    else:
        lines.append(f"This costs at most ${math.ceil(sum(known) * 100) / 100:.2f} at list price.")
    return "\n".join(lines)


def _public_name(subject: Subject) -> str:
    """Returns a model's name only if it is in the price list.

    The name of a tuned model or an endpoint can hold a project's or a company's.
    """
    model = subject.target.model
    if list_price(model, time.time()):
        return model
    return "a model whose name is not shown"


def row(step: str, failure: Exception | None, contexts: list[RequestContext], seconds: float) -> str:
    """Returns the table's row for a step that ran: its result, calls, time, cost and any cause of failure."""
    calls = sum(len(context.upstream_calls) for context in contexts)
    result = "FAIL" if failure else "pass"
    return _ROW.format(step, result, calls, f"{seconds:.1f}", _cost(contexts), _why(failure)).rstrip()


def skipped_row(step: str, why: str) -> str:
    """Returns the table's row for a step that did not run."""
    return _ROW.format(step, "skip", "", "", "", why)


def closing(steps: int, failures: int, contexts: list[RequestContext]) -> str:
    """Returns the report's last lines: how many steps passed, and what they cost."""
    cost = _cost(contexts)
    spent = "" if cost == "-" else f", for about {cost}"
    lines = [f"{steps - failures} of {steps} steps passed{spent}. This report is safe to paste into a bug report."]
    if failures:
        lines.append("Add --details to see the upstream's own words. They may be private.")
    return "\n".join(lines)


def _cost(contexts: list[RequestContext]) -> str:
    cost = total_cost([charge for context in contexts for charge in context.charges])
    return "-" if cost is None else dollars(cost)


def _why(failure: Exception | None) -> str:
    """Returns the cause of a failure, in fixed words that quote nothing."""
    if failure is None:
        return ""
    if isinstance(failure, WrongAnswer):
        return failure.reason
    kind = type(failure)
    if not issubclass(kind, errors.GatewayError):
        return f"The reply could not be read, or the gateway has a bug ({kind.__name__})."
    cause = next(_CAUSES[ancestor] for ancestor in kind.__mro__ if ancestor in _CAUSES)
    # The class's code, because the error's own may be the upstream's.
    return f"{kind.status} {kind.code}: {cause}"
