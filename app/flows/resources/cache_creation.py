"""Asks Gemini for a new cache, and finds that cache again if the reply is lost.

Gemini chooses a cache's name, so the gateway knows its own by a mark in the display name.
"""

from contextlib import suppress

from converters.errors import GatewayError, KeyUnusable, RateLimited, UpstreamError, UpstreamRefusal, reading_reply
from converters.jsonio import Json
from converters.resources.caches import has_mark, new_mark, with_mark, without_mark
from providers.resources import ResourceApi

_MOST_PAGES_SEARCHED = 10


async def create_cache(body: Json, api: ResourceApi, key: str | None) -> Json:
    """Returns the new cache. It is asked for only once, because the storage of a second one would be billed too."""
    mark = new_mark()
    try:
        cache = await api.request("POST", "cachedContents", key, with_mark(body, mark))
        if "name" not in cache:
            raise UpstreamError("The upstream's reply is not a cache.", cause="unreadable_reply")
    except (UpstreamRefusal, RateLimited, KeyUnusable):
        raise  # Gemini has refused, so it made nothing.
    except GatewayError:
        # The first failure says more than one of the search.
        with suppress(GatewayError):
            found = await _search(api, key, mark)
            if found:
                return without_mark(found)
        raise
    return without_mark(cache)


async def _search(api: ResourceApi, key: str | None, mark: str) -> Json | None:
    query = {"pageSize": "1000"}
    for _ in range(_MOST_PAGES_SEARCHED):
        page = await api.request("GET", "cachedContents", key, query=query)
        with reading_reply():
            for cache in page.get("cachedContents") or ():
                if has_mark(cache, mark):
                    return dict(cache)
        if not page.get("nextPageToken"):
            break
        query["pageToken"] = str(page["nextPageToken"])
    return None
