"""`gemini-gateway requests`. It works on the store, so no gateway need be running."""

import json
from datetime import datetime

from pydantic import BaseModel

from app.commands.accounts import opened, tell
from app.commands.table import dollars, print_table, printable
from app.config.schema import Config
from app.journal import replies
from app.journal.filters import PageQuestion
from app.store.base import StoreError
from converters.jsonio import Json


async def print_requests(config: Config, parameters: Json, is_json: bool) -> None:
    """Prints one page of the history. `parameters` are those of `GET /admin/requests`."""
    question = PageQuestion.model_validate(parameters)
    async with opened(config) as shared:
        page = await shared.journal.page(question)
        if page.coverage.store_failed:
            raise StoreError(shared.store.problem or "the history cannot be read. 'gemini-gateway check' says why.")
    if is_json:
        _print_json(page)
        return
    if page.data:
        headings = ["time (UTC)", "id", "client", "model", "cause", "status", "ms", "tokens", "cost"]
        print_table(headings, [_request_row(entry) for entry in page.data], text_columns=5)
    else:
        print("No request that is kept matches.")
    if page.next:
        tell(f"There are more. Add --after {page.data[-1].id}")
    _tell_of_gaps(page.coverage)


async def print_request(config: Config, request_id: str, is_json: bool) -> None:
    """Prints one request, with its attempts and why it failed."""
    async with opened(config) as shared:
        detail = await shared.journal.find(request_id, config.console.capture_bodies)
    if is_json:
        _print_json(detail)
        return
    facts = {name: str(value) for name, value in _facts(detail).items() if value}
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {printable(value)}")
    for explanation in detail.explanations:
        print(f"{'adjusted':{width}}  {printable(f'{explanation.param}: {explanation.text}')}")
    if detail.upstream_calls:
        print()
        headings = ["attempt", "provider", "model", "key", "upstream status", "ms", "outcome"]
        rows = [_attempt_row(number, call) for number, call in enumerate(detail.upstream_calls, 1)]
        print_table(headings, rows, text_columns=len(headings))


def _print_json(reply: BaseModel) -> None:
    """Prints JSON in ASCII, so that no control character in a client's text reaches the terminal."""
    print(json.dumps(reply.model_dump(mode="json"), indent=2).replace("\x7f", r"\u007f"))


def _request_row(entry: replies.Entry) -> list[str]:
    tokens = entry.prompt_tokens + entry.completion_tokens
    return [
        _clock(entry.time),
        entry.id,
        entry.client,
        entry.served_model or entry.requested_model or "",
        entry.cause or entry.error or "",
        str(entry.status),
        f"{entry.duration_ms:,.0f}",
        f"{tokens:,}",
        _cost(entry),
    ]


def _facts(detail: replies.Detail) -> Json:
    return {
        "id": detail.id,
        "time": f"{_clock(detail.time)} UTC",
        "route": detail.route,
        "client": detail.client,
        "team": detail.team,
        "requested model": detail.requested_model,
        "served model": detail.served_model,
        "status": f"{detail.status} {detail.error or ''}".rstrip(),
        "cause": detail.cause,
        "reason": detail.reason,
        "message": detail.error_message if detail.error_message != detail.reason else None,
        "field": detail.error_param,
        "what to do": detail.advice,
        "duration": f"{detail.duration_ms:,.0f} ms",
        "tokens": f"{detail.prompt_tokens:,} in ({detail.cached_tokens:,} cached), {detail.completion_tokens:,} out",
        "cost": _cost(detail),
        "trace": detail.trace_id,
        "bodies": detail.bodies and "captured; --format json prints them",
    }


def _attempt_row(number: int, call: replies.UpstreamCall) -> list[str]:
    outcome = "ok"
    if call.error:
        outcome = call.reason or call.error
    status = str(call.upstream_status or "none")
    return [str(number), call.provider, call.model, call.key, status, f"{call.duration_ms:,.0f}", outcome]


def _cost(entry: replies.Entry) -> str:
    """Returns a request's cost, which is empty if it used no tokens."""
    if entry.cost is None and not entry.prompt_tokens + entry.completion_tokens:
        return ""
    return dollars(entry.cost)


def _tell_of_gaps(coverage: replies.Coverage) -> None:
    if not coverage.retention_seconds:
        tell("The history is switched off: 'retention.requests' is 0.")
    kinds = {"successes": coverage.successes, "failures": coverage.failures, "strangers' requests": coverage.strangers}
    for kind, reach in kinds.items():
        if reach.dropped_until:
            tell(f"Some {kind} up to {_clock(reach.dropped_until)} UTC were dropped, for lack of room or time.")


def _clock(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}"
