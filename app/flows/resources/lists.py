"""Pages of a caller's files, caches or batches, as OpenAI's and Gemini's lists ask for them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from app.archives.resources import Resource, ResourceIndex, Selection
from converters.jsonio import Json
from converters.resources import names
from converters.resources.paging import PageQuery, read_gemini_query, unknown_cursor

_LONGEST_ID = 100


class Page(NamedTuple):
    """Some resources in order, and whether others follow."""

    resources: list[Resource]
    has_more: bool

    def gemini_token(self) -> Json:
        """Returns `nextPageToken` if more follow. It is a time, so it stays good when items are deleted."""
        return {"nextPageToken": repr(self.resources[-1].created)} if self.has_more else {}


async def openai_page(
    index: ResourceIndex, owner: str, kinds: tuple[str, ...], query: PageQuery, purpose: str | None = None
) -> Page:
    """Returns the page that an OpenAI list's `limit`, `order` and `after` ask for."""
    after = await _place_of(index, owner, kinds, query.after) if query.after else None
    return await _read(index, owner, Selection(kinds, query.limit, query.newest_first, after, purpose))


async def gemini_page(
    index: ResourceIndex, owner: str, kinds: tuple[str, ...], query: Mapping[str, str], most: int
) -> Page:
    """Returns the page that a Gemini list's `pageSize` and `pageToken` ask for, newest first."""
    size, older_than = read_gemini_query(query, most)
    after = None if older_than is None else (older_than, "")
    return await _read(index, owner, Selection(kinds, size, after=after))


async def _read(index: ResourceIndex, owner: str, selection: Selection) -> Page:
    resources = await index.page(owner, replace(selection, limit=selection.limit + 1))
    return Page(resources[: selection.limit], len(resources) > selection.limit)


async def _place_of(index: ResourceIndex, owner: str, kinds: tuple[str, ...], item_id: str) -> tuple[float, str]:
    """Finds where an item stands in its list. Clients delete files as they page, so a file's name tells that too."""
    file_name = names.own_file_name(item_id) if "file" in kinds else None
    [resource] = await index.find(owner, [file_name or item_id[:_LONGEST_ID]])
    if resource and resource.kind in kinds:
        return resource.created, resource.name
    if file_name and not names.is_private_name(file_name):
        return names.named_at(file_name), file_name
    raise unknown_cursor()
