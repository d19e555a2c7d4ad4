"""Stored responses, scoped to the client. A record holds one turn, so a chain grows in line with its length."""

from collections import Counter
from collections.abc import Iterable

import orjson

from app.load import MemoryClaim, RequestMemory
from app.store.resilient import ResilientStore
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest, NotFound
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, dumps
from converters.responses.compaction import COMPACTION_TYPES
from converters.responses.ids import token_of
from converters.responses.items import is_named_picture, is_reference

MAX_RESPONSES = 10_000
"""In one chain, and behind the references of one input."""
_RECORDS_AT_ONCE = 8
_WHY_MISSING = "It may have expired, been deleted, been made by another client, or never been stored."


class ResponseArchive:
    """Stores the Responses API's responses, and rebuilds the history that a request refers to."""

    def __init__(self, store: ResilientStore, seconds: float, max_bytes: int) -> None:
        self.enabled = seconds > 0
        self._store = store
        self._seconds = seconds
        self._max_bytes = max_bytes

    async def save(self, scope: str, response: Json, items: list[Json]) -> None:
        """Stores a response with the input items of its own turn."""
        await self._store.put(
            {_key(scope, response["id"]): dumps({"response": response, "input": items})}, self._seconds
        )

    async def record(self, scope: str, response_id: str) -> Json:
        """Returns a stored turn: its `response`, and the `input` that it was given. Raises if there is none."""
        [record] = await self._records(scope, [response_id])
        if record is None or record["response"]["id"] != response_id:
            shown = response_id[:100]
            raise self._missing(NotFound(f"The response '{shown}' was not found. {_WHY_MISSING}", quoting=shown))
        return record

    async def delete(self, scope: str, response_id: str) -> None:
        """Deletes a stored response. Raises if the caller has none with this id."""
        await self.record(scope, response_id)
        await self._store.delete(_key(scope, response_id))

    async def gather(
        self, scope: str, previous_id: str | None, items: list[Json], share: RequestMemory
    ) -> tuple[list[Json], list[Json]]:
        """Returns the items behind `previous_id`, and the input with its references resolved.

        Together they must fit the limit on a request's body.
        """
        naming = [item for item in items if _names_an_item(item)]
        if not previous_id and not naming:
            return [], items
        # The items are held until the request ends, which releases its whole share.
        expansion = ExpansionLimit(self._max_bytes, items, MemoryClaim(share).grow_to)
        earlier = await self._conversation(scope, previous_id, expansion)
        known = await self._named_items(scope, naming, expansion)
        resolved = []
        for item in items:
            if _names_an_item(item):
                resolved.append(known.get(item.get("id") or "", item))
            else:
                resolved.append(item)
        return earlier, resolved

    async def _conversation(self, scope: str, response_id: str | None, expansion: ExpansionLimit) -> list[Json]:
        """Returns every item up to and including this response's output, oldest first, from the last compaction."""
        turns: list[list[Json]] = []
        while response_id:
            if len(turns) == MAX_RESPONSES:
                message = f"A chain may hold at most {MAX_RESPONSES:,} responses. Compact the conversation sooner."
                raise InvalidRequest(message, param="previous_response_id")
            try:
                record = await self.record(scope, response_id)
            except NotFound as error:
                raise InvalidRequest(
                    error.message,
                    param="previous_response_id",
                    code="previous_response_not_found",
                    quoting=error.quoting,
                ) from None
            output = record["response"]["output"]
            if any(item["type"] in COMPACTION_TYPES for item in output):
                # A compaction stands for everything before it.
                turns.append(output)
                response_id = None
            else:
                turns.append(record["input"] + output)
                response_id = record["response"]["previous_response_id"]
            expansion.add(len(dumps(turns[-1])), "the conversation that it continues", "previous_response_id")
        return [item for turn in reversed(turns) for item in turn]

    async def _named_items(self, scope: str, naming: list[Json], expansion: ExpansionLimit) -> dict[str, Json]:
        """Returns the stored items that `naming` refers to, by id. Only a picture may be missing without an error."""
        uses = Counter(item.get("id") or "" for item in naming)
        one_for_each_record = _one_for_each_record(uses)
        known = {}
        for start in range(0, len(one_for_each_record), _RECORDS_AT_ONCE):
            records = await self._records(scope, one_for_each_record[start : start + _RECORDS_AT_ONCE])
            outputs = [item for record in records if record for item in record["response"]["output"]]
            for item in outputs:
                if item["id"] in uses:
                    expansion.add(len(dumps(item)) * uses[item["id"]], "the stored items that it names", "input")
                    known[item["id"]] = item
        for item in naming:
            item_id = item.get("id") or ""
            if item_id not in known and (is_reference(item) or self._store.state == "down"):
                shown = item_id[:100]
                error = NotFound(f"The item '{shown}' was not found. {_WHY_MISSING}", param="input", quoting=shown)
                raise self._missing(error)
        return known

    async def _records(self, scope: str, ids: list[str]) -> list[Json | None]:
        """Loads the records that these response or item ids belong to, once each and in no set order."""
        values = await self._store.get(list({_key(scope, any_id) for any_id in ids}))
        return [orjson.loads(value) if value else None for value in values]

    def _missing(self, error: GatewayError) -> GatewayError:
        """Returns the error for something that was not found, allowing for a store that is down or read-only."""
        if self._store.state == "down":
            return GatewayUnavailable("The gateway's store is down, and this request needs it.", retry_after=2)
        if self._store.state == "read_only":
            error.message += " The gateway's store is refusing writes, so a recent one may not have been saved."
        return error


def _one_for_each_record(item_ids: Iterable[str]) -> list[str]:
    """Returns one item id for each response that the items come from. Raises if those are too many."""
    by_token = {}
    for item_id in item_ids:
        by_token[token_of(item_id)] = item_id
        if len(by_token) > MAX_RESPONSES:
            raise InvalidRequest(f"'input' may name items of at most {MAX_RESPONSES:,} responses.", param="input")
    return list(by_token.values())


def _names_an_item(item: Json) -> bool:
    return is_reference(item) or is_named_picture(item)


def _key(scope: str, any_id: str) -> str:
    """Returns the store key of a response, from its own id or that of any of its items."""
    return f"response:{scope}:{token_of(any_id)}"
