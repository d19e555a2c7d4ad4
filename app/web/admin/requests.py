"""The history of requests: by page, as a live feed, as counts of failures, and one by one."""

import asyncio
from collections.abc import AsyncIterator
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel, Field

from app.deployment import Deployment
from app.journal.filters import Filters, PageQuestion
from app.journal.journal import Coverage, Feed, Journal, WhyNoBodies
from app.web.admin.route import Listing, admin_router, part
from app.web.exchange import ENDLESS
from converters.errors import GatewayError, InvalidRequest
from converters.explanations import explain_header

router = admin_router()
TheJournal = Annotated[Journal, part(Journal)]
_POLL_SECONDS = 0.5


def _is_none(value: object) -> bool:
    return value is None


class Entry(BaseModel):
    """One request, with the fields of its log line."""

    time: datetime
    id: str
    trace_id: str | None = Field(default=None, exclude_if=_is_none)
    route: str
    client: str
    team: str | None = Field(default=None, exclude_if=_is_none)
    requested_model: str | None
    served_model: str | None
    provider: str | None
    key: str | None
    attempts: int
    status: int
    error: str | None
    cause: str | None = Field(default=None, exclude_if=_is_none)
    reason: str | None = Field(default=None, exclude_if=_is_none)
    finish_reason: str | None = Field(default=None, exclude_if=_is_none)
    retries: int | None = Field(default=None, exclude_if=_is_none)
    first_token_ms: float | None
    duration_ms: float
    prompt_tokens: int
    completion_tokens: int
    cached_tokens: int
    cost: float | None = Field(default=None, exclude_if=_is_none)
    adjustments: str | None


class Explanation(BaseModel):
    """One adjustment to a request, in plain words."""

    param: str
    action: str
    text: str


class UpstreamCall(BaseModel):
    """One attempt to call the upstream."""

    provider: str
    model: str
    key: str
    started_ms: float
    duration_ms: float
    status: int
    upstream_status: int | None = None
    cause: str | None = None
    reason: str | None = None
    error: str | None
    error_message: str | None


class UpstreamBodies(BaseModel):
    """What one upstream call sent and received. `call` is its place in `upstream_calls`."""

    call: int
    request: Any
    reply: Any


class Bodies(BaseModel):
    """The captured bodies of a request and of its upstream calls."""

    request: Any
    upstream: list[UpstreamBodies]
    reply: Any


class Detail(Entry):
    """One request, with its error, its upstream calls and any captured bodies."""

    error_message: str | None
    error_param: str | None
    explanations: list[Explanation]
    upstream_calls: list[UpstreamCall]
    bodies: Bodies | None = Field(default=None, exclude_if=_is_none)
    why_no_bodies: WhyNoBodies | None = Field(default=None, exclude_if=_is_none)


class Page(Listing[Entry]):
    """Requests, newest first. `next` is the `after` for the page that follows, if there is one."""

    next: str | None
    coverage: Coverage


class CauseCount(BaseModel):
    """How many requests failed for one cause."""

    cause: str
    requests: int


class CauseCounts(Listing[CauseCount]):
    """Failures by their cause, commonest first."""

    coverage: Coverage


def _takes_only(model: type[BaseModel]) -> Any:
    """Returns a dependency that refuses an unknown or repeated parameter, since ignoring a filter would mislead."""
    known = [field.alias or name for name, field in model.model_fields.items()]

    async def check(request: Request) -> None:
        for name in request.query_params:
            if name not in known:
                raise InvalidRequest(f"Unknown parameter '{name}'. This path takes {', '.join(known)}.", param=name)
            if len(request.query_params.getlist(name)) > 1:
                raise InvalidRequest(f"'{name}' is given more than once.", param=name)

    return Depends(check)


@router.get("/requests", summary="Requests, newest first", dependencies=[_takes_only(PageQuestion)])
async def list_requests(journal: TheJournal, question: Annotated[PageQuestion, Query()]) -> Page:
    """Searches all the requests that are kept, from every worker and replica."""
    page = await journal.page(question)
    return Page(data=[Entry(**entry) for entry in page.entries], next=page.next, coverage=page.coverage)


@router.get("/requests/causes", summary="Failures, counted by cause", dependencies=[_takes_only(Filters)])
async def count_causes(journal: TheJournal, filters: Annotated[Filters, Query()]) -> CauseCounts:
    """Counts the failures that are kept and pass the filters."""
    counts, coverage = await journal.causes(filters)
    data = [CauseCount(cause=cause, requests=count) for cause, count in counts.most_common()]
    return CauseCounts(data=data, coverage=coverage)


async def _open_feed(journal: TheJournal, filters: Annotated[Filters, Query()]) -> AsyncIterator[Feed]:
    with journal.place_for_feed():
        yield await journal.follow(filters)


@router.get(
    "/requests/live",
    summary="Server-sent events: a `request` event for each new entry",
    dependencies=[_takes_only(Filters)],
)
async def follow_requests(request: Request, feed: Annotated[Feed, Depends(_open_feed)]) -> Response:
    """Streams requests as they end, for as long as the caller is an administrator."""
    from sse_starlette import EventSourceResponse  # It ends its streams when the server is told to stop.

    request.scope[ENDLESS] = True
    return EventSourceResponse(_events(request, feed), sep="\n")


@router.get("/requests/{id}", summary="One request, with its upstream calls and any captured bodies")
async def show_request(id: str, journal: TheJournal, deployment: Annotated[Deployment, part(Deployment)]) -> Detail:
    """Finds a request by the id in its `x-request-id` header."""
    entry = await journal.find(id, deployment.config.console.capture_bodies)
    return Detail(**entry, explanations=_explanations(entry["adjustments"]))


@router.get("/adjustments", summary="The value of an x-gateway-adjustments header, in plain words")
async def explain_adjustments(header: Annotated[str, Query(alias="list")] = "") -> Listing[Explanation]:
    """Explains each adjustment in `list`."""
    return Listing(data=_explanations(header))


def _explanations(header: str | None) -> list[Explanation]:
    return [Explanation(**explanation._asdict()) for explanation in explain_header(header)]


async def _events(request: Request, feed: Feed) -> AsyncIterator[dict[str, str]]:
    # Some proxies hold the headers back until the body starts.
    yield {"comment": "open"}
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        entries = await feed.poll()
        if not await _is_still_admin(request):
            return
        for entry in entries:
            yield {"event": "request", "data": Entry(**entry).model_dump_json()}


async def _is_still_admin(request: Request) -> bool:
    """Checks the caller again, because a reload may have changed the admin key since the feed was opened."""
    peer = request.client.host if request.client else None
    try:
        await request.app.state.reception.admin.check(dict(request.scope["headers"]), peer)
    except GatewayError:
        return False
    return True
