"""The history of requests: by page, as a live feed, as counts of failures, and one by one."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel

from app.deployment import Deployment
from app.journal.filters import Filters, PageQuestion
from app.journal.journal import Feed, Journal
from app.journal.replies import CauseCounts, Detail, Explanation, Page, explanations
from app.web.admin.route import Listing, admin_router, part
from app.web.exchange import ENDLESS
from converters.errors import GatewayError, InvalidRequest

router = admin_router()
TheJournal = Annotated[Journal, part(Journal)]
_POLL_SECONDS = 0.5
_PING_SECONDS = 2
"""A comment this often lets a reader tell a quiet gateway from one that hangs."""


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
    return await journal.page(question)


@router.get("/requests/causes", summary="Failures, counted by cause", dependencies=[_takes_only(Filters)])
async def count_causes(journal: TheJournal, filters: Annotated[Filters, Query()]) -> CauseCounts:
    """Counts the failures that are kept and pass the filters."""
    return await journal.causes(filters)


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
    return EventSourceResponse(_events(request, feed), sep="\n", ping=_PING_SECONDS)


@router.get("/requests/{id}", summary="One request, with its upstream calls and any captured bodies")
async def show_request(id: str, journal: TheJournal, deployment: Annotated[Deployment, part(Deployment)]) -> Detail:
    """Finds a request by the id in its `x-request-id` header."""
    return await journal.find(id, deployment.config.console.capture_bodies)


@router.get("/adjustments", summary="The value of an x-gateway-adjustments header, in plain words")
async def explain_adjustments(header: Annotated[str, Query(alias="list")] = "") -> Listing[Explanation]:
    """Explains each adjustment in `list`."""
    return Listing(data=explanations(header))


async def _events(request: Request, feed: Feed) -> AsyncIterator[dict[str, str]]:
    # Some proxies hold the headers back until the body starts.
    yield {"comment": "open"}
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        entries = await feed.poll()
        if not await _is_still_admin(request):
            return
        for entry in entries:
            yield {"event": "request", "data": entry.model_dump_json()}


async def _is_still_admin(request: Request) -> bool:
    """Checks the caller again, because a reload may have changed the admin key since the feed was opened."""
    peer = request.client.host if request.client else None
    try:
        await request.app.state.reception.admin.check(dict(request.scope["headers"]), peer)
    except GatewayError:
        return False
    return True
