"""Paged lists, in OpenAI's format and in Gemini's."""

import re
from collections.abc import Callable, Mapping

from converters.errors import InvalidRequest
from converters.jsonio import Json

Place = Callable[[str], int | None]
"""Takes the id of a deleted item, and returns how many listed items are older, or None if that is unknown."""

_USUAL_GEMINI_PAGE = 10


def page_of(
    oldest_first: list[Json],
    query: Mapping[str, str],
    usual_limit: int = 20,
    most: int = 100,
    place: Place | None = None,
) -> Json:
    """Returns the page of an OpenAI list that `limit`, `order` and `after` ask for. Each item needs a unique `id`."""
    limit = query.get("limit", str(usual_limit))
    if not _is_whole(limit) or not 1 <= int(limit) <= most:
        raise InvalidRequest(f"'limit' must be a whole number from 1 to {most}.", param="limit")
    order = query.get("order", "desc")
    if order not in ("asc", "desc"):
        raise InvalidRequest("'order' must be 'asc' or 'desc'.", param="order")
    older = newer = oldest_first
    after = query.get("after")
    if after:
        older, newer = _either_side(oldest_first, after, place)
    items = newer if order == "asc" else older[::-1]
    page = items[: int(limit)]
    return {
        "object": "list",
        "data": page,
        "first_id": page[0]["id"] if page else None,
        "last_id": page[-1]["id"] if page else None,
        "has_more": len(items) > len(page),
    }


def gemini_page(times: list[float], query: Mapping[str, str], most: int) -> tuple[slice, Json]:
    """Returns the slice of a Gemini list that a query asks for, and a dict with `nextPageToken` if more follow.

    `times` says when each item was made, newest first. The token is a time, so it stays good when items are deleted
    between pages.
    """
    size = query.get("pageSize") or query.get("page_size") or "0"
    if not _is_whole(size):
        raise InvalidRequest("'pageSize' must be a whole number.", param="pageSize")
    start = 0
    token = query.get("pageToken") or query.get("page_token")
    if token:
        if not re.fullmatch(r"[0-9]{1,12}\.[0-9]{1,20}", token):
            raise InvalidRequest("'pageToken' must be the 'nextPageToken' of an earlier page.", param="pageToken")
        start = sum(time >= float(token) for time in times)
    end = start + min(int(size) or _USUAL_GEMINI_PAGE, most)
    if end < len(times):
        return slice(start, end), {"nextPageToken": repr(times[end - 1])}
    return slice(start, end), {}


def _either_side(oldest_first: list[Json], after: str, place: Place | None) -> tuple[list[Json], list[Json]]:
    """Returns the items that are older than the one with the id `after`, and those that are newer."""
    ids = [item["id"] for item in oldest_first]
    if after in ids:
        index = ids.index(after)
        return oldest_first[:index], oldest_first[index + 1 :]
    older = place(after) if place else None
    if older is None:
        raise InvalidRequest("'after' must be the id of an item in this list.", param="after")
    return oldest_first[:older], oldest_first[older:]


def _is_whole(text: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,9}", text))
