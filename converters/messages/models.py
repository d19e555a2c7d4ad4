"""The model list in Anthropic's shape."""

from collections.abc import Mapping

from converters.errors import InvalidRequest
from converters.jsonio import Json

_MOST_ON_A_PAGE = 1000


def page_of(entries: list[Json], query: Mapping[str, str]) -> Json:
    """Returns the page of models that `lifecycle`, `limit`, `after_id` and `before_id` ask for."""
    stages = query.get("lifecycle[]") or query.get("lifecycle")
    if stages:
        entries = [entry for entry in entries if entry["lifecycle"] in stages.split(",")]
    limit = query.get("limit", str(_MOST_ON_A_PAGE))
    if not (limit.isdecimal() and len(limit) < 5 and 1 <= int(limit) <= _MOST_ON_A_PAGE):
        raise InvalidRequest(f"'limit' must be a whole number from 1 to {_MOST_ON_A_PAGE}.", param="limit")
    if "after_id" in query:
        entries = entries[_position(entries, query, "after_id") + 1 :]
    if "before_id" in query:
        entries = entries[: _position(entries, query, "before_id")]
        shown = entries[-int(limit) :]
    else:
        shown = entries[: int(limit)]
    return {
        "data": shown,
        "has_more": len(shown) < len(entries),
        "first_id": shown[0]["id"] if shown else None,
        "last_id": shown[-1]["id"] if shown else None,
    }


def _position(entries: list[Json], query: Mapping[str, str], name: str) -> int:
    """Returns the index of the model whose id is in the query parameter `name`."""
    for position, entry in enumerate(entries):
        if entry["id"] == query[name]:
            return position
    raise InvalidRequest(f"'{name}' is not the id of a model in the list.", param=name)
