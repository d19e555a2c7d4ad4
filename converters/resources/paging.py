"""Paged lists, in OpenAI's format and in Gemini's."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from converters.errors import InvalidRequest
from converters.jsonio import Json

Place = Callable[[str], int | None]
"""Takes the id of a deleted item, and returns how many listed items are older, or None if that is unknown."""

_USUAL_GEMINI_PAGE = 10


class PageQuery(NamedTuple):
    """What the query of an OpenAI list asks for."""

    limit: int
    newest_first: bool
    after: str | None


def read_page_query(query: Mapping[str, str], usual_limit: int = 20, most: int = 100) -> PageQuery:
    """Reads and checks `limit`, `order` and `after`."""
    limit = query.get("limit", str(usual_limit))
    if not _is_whole(limit) or not 1 <= int(limit) <= most:
        raise InvalidRequest(f"'limit' must be a whole number from 1 to {most}.", param="limit")
    order = query.get("order", "desc")
    if order not in ("asc", "desc"):
        raise InvalidRequest("'order' must be 'asc' or 'desc'.", param="order")
    return PageQuery(int(limit), order == "desc", query.get("after"))


def openai_list(page: list[Json], has_more: bool) -> Json:
    """Returns OpenAI's list object for one page of items."""
    return {
        "object": "list",
        "data": page,
        "first_id": page[0]["id"] if page else None,
        "last_id": page[-1]["id"] if page else None,
        "has_more": has_more,
    }


def unknown_cursor() -> InvalidRequest:
    """Returns the error for an `after` that names nothing in the list."""
    return InvalidRequest("'after' must be the id of an item in this list.", param="after")


def page_of(
    oldest_first: list[Json],
    query: Mapping[str, str],
    usual_limit: int = 20,
    most: int = 100,
    place: Place | None = None,
) -> Json:
    """Returns the page of an OpenAI list that `limit`, `order` and `after` ask for. Each item needs a unique `id`."""
    limit, newest_first, after = read_page_query(query, usual_limit, most)
    older = newer = oldest_first
    if after:
        older, newer = _either_side(oldest_first, after, place)
    items = older[::-1] if newest_first else newer
    return openai_list(items[:limit], len(items) > limit)


def read_gemini_query(query: Mapping[str, str], most: int) -> tuple[int, float | None]:
    """Returns the size of the page that a Gemini list's query asks for, and the time in its token, if it has one."""
    size = query.get("pageSize") or query.get("page_size") or "0"
    if not _is_whole(size):
        raise InvalidRequest("'pageSize' must be a whole number.", param="pageSize")
    token = query.get("pageToken") or query.get("page_token")
    if token and not re.fullmatch(r"[0-9]{1,12}\.[0-9]{1,20}", token):
        raise InvalidRequest("'pageToken' must be the 'nextPageToken' of an earlier page.", param="pageToken")
    return min(int(size) or _USUAL_GEMINI_PAGE, most), float(token) if token else None


def _either_side(oldest_first: list[Json], after: str, place: Place | None) -> tuple[list[Json], list[Json]]:
    """Returns the items that are older than the one with the id `after`, and those that are newer."""
    ids = [item["id"] for item in oldest_first]
    if after in ids:
        index = ids.index(after)
        return oldest_first[:index], oldest_first[index + 1 :]
    older = place(after) if place else None
    if older is None:
        raise unknown_cursor()
    return oldest_first[:older], oldest_first[older:]


def _is_whole(text: str) -> bool:
    return bool(re.fullmatch("[0-9]{1,9}", text))
