"""Makes, finds and changes Gemini's cached contents for their owners, and charges for them.

A cache's storage is charged in advance, up to its expiry. Its record notes how far that is (`paid_until`), so an
extension is charged only for the time beyond. Nothing is given back when a cache is shortened or deleted.
"""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from app.access.budgets import Budgets
from app.archives.calls import CallArchive
from app.archives.resources import Resource
from app.context import Charge, RequestContext
from app.dispatch.billing import budget_price
from app.dispatch.upstream import Upstream
from app.flows.chat.state import StateKeeper
from app.flows.resources.cache_creation import create_cache
from app.flows.resources.commitments import Commitments
from app.flows.resources.files import FileFlow
from app.flows.resources.ownership import not_found
from converters import passthrough
from converters.billing.receipt import Receipt
from converters.billing.storage import StorageCost, storage_cost
from converters.billing.tokens import count_characters, rough_tokens
from converters.billing.usage import Usage
from converters.cached_prompts import summarize_cache
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest, QuotaSpent, Timeout, reading_reply
from converters.jsonio import Json, without_none
from converters.resources.caches import USUAL_SECONDS, cached_tokens, requested_expiry, without_mark
from converters.resources.files import timestamp
from converters.state.native import without_envelopes

_MASKS = ("updateMask", "update_mask")


@dataclass
class CacheFlow:
    """Handles the calls about cached contents, and keeps their records in step with Gemini."""

    files: FileFlow
    """A cache is recorded and deleted as a file is."""
    calls: CallArchive
    budgets: Budgets
    commitments: Commitments

    async def create(self, upstream: Upstream, request: Json) -> Json:
        """Makes a cache at Gemini, records it as the caller's, and returns Gemini's reply."""
        body = without_envelopes(passthrough.naming(request, upstream.model), upstream.context.adjustments)
        body = await StateKeeper(self.calls, upstream).without_foreign_signatures(body)
        body = await upstream.prepare("generate", body)
        return await self.commitments.carry_out(self._create(upstream, body))

    async def find(self, context: RequestContext, cache_id: str) -> Resource:
        """Returns the record of the caller's cache, or raises NotFound."""
        name = f"cachedContents/{cache_id}"
        [resource] = await self.files.resource_index.find(context.caller.scope, [name])
        if resource is None:
            raise not_found("cache", name)
        return resource

    async def refreshed(self, context: RequestContext, resource: Resource) -> Json:
        """Returns what Gemini says of a cache. An extension whose reply was lost is found, and charged, here."""
        cache = await self.files.ask(context, resource, lambda api, key: api.request("GET", resource.name, key))
        latest = _following(resource, without_mark(cache))
        with suppress(GatewayUnavailable):
            if latest != resource and await self.files.resource_index.replace(resource, latest):
                _charge_storage(context, resource, latest.expires)
        return dict(latest.fields["gemini"])

    async def update(
        self, context: RequestContext, resource: Resource, request: Json, query: Mapping[str, str]
    ) -> Json:
        """Changes a cache's expiry, and charges for the time that this adds."""
        self.files.resource_index.require_writes()
        until = requested_expiry(request, time.time())
        if until is None and self.budgets.allowances(context.caller):
            raise InvalidRequest("Give a 'ttl' such as '300s', or an 'expireTime' in RFC 3339.", param="ttl")
        mask = {name: query[name] for name in _MASKS if name in query}
        return await self.commitments.carry_out(self._update(context, resource, request, mask, until or 0))

    async def _create(self, upstream: Upstream, body: Json) -> Json:
        context = upstream.context
        meter = upstream.meter
        rate = meter.target.price.cache_storage if meter.target.price else None
        now = time.time()
        tokens = rough_tokens(count_characters(body))
        until = requested_expiry(body, now) or now + USUAL_SECONDS
        cost = storage_cost(upstream.model, rate, tokens, now, until)
        reading = tokens * budget_price(meter.target, meter.tariff).input / 1e6
        async with self.budgets.reserving_storage(context, cost.dollars, reading):
            try:
                home, cache = await self.files.homes.create(
                    context, partial(create_cache, body), upstream.provider.name, repeatable=False
                )
            except Timeout as timeout:
                if timeout.was_sent:
                    # Gemini may still be making the cache, so its estimate is charged.
                    meter.bill_abandoned(body)
                    context.charges.append(replace(_storage_charge(upstream.model, cost), was_answered=False))
                raise
            with reading_reply():
                tokens = cached_tokens(cache) or tokens
                expires = timestamp(cache["expireTime"])
                fields = {"gemini": cache, "model": upstream.model, "tokens": tokens, "paid_until": time.time()}
                resource = Resource("cache", cache["name"], context.caller.scope, home, expires, fields)
            meter.bill(Usage(prompt=tokens), Receipt())
            fields |= without_none({"summary": summarize_cache(body), "storage_rate": rate})
            await self.files.keep(context, _following(resource, cache))
            await self._charge_or_delete(context, resource)
        return cache

    async def _charge_or_delete(self, context: RequestContext, resource: Resource) -> None:
        """Charges a new cache's storage, or deletes the cache if a budget cannot hold it.

        The size of a file in it is known only once it has been made.
        """
        try:
            await self.budgets.require_storage(context, _unpaid(resource, resource.expires).dollars)
        except QuotaSpent as refusal:
            try:
                await self.files.delete(context, resource)
            except GatewayError:
                pass  # It stays, so it is the caller's and is paid for.
            else:
                refusal.message += " The cache proved larger than was estimated, and has been deleted."
                raise
        _charge_storage(context, resource, resource.expires)

    async def _update(
        self, context: RequestContext, resource: Resource, request: Json, mask: dict[str, str], until: float
    ) -> Json:
        index = self.files.resource_index
        async with self.budgets.reserving_storage(context, _unpaid(resource, until).dollars):
            # The claim goes first. Were the reply lost, a cache that outlived its claim would be anybody's.
            await index.claim_until(resource, until)
            try:
                cache = await self.files.ask(
                    context, resource, lambda api, key: api.request("PATCH", resource.name, key, request, mask)
                )
            except InvalidRequest:
                await index.claim_until(resource, resource.expires)
                raise
            cache = without_mark(cache)
            latest = _following(resource, cache)
            try:
                # Each failed swap is another request's success, and that request has paid for its own time.
                while not await index.replace(resource, latest):
                    resource = await self.find(context, resource.name.removeprefix("cachedContents/"))
                    latest = _following(resource, cache)
            finally:
                # Gemini has extended the cache, even if the store has failed.
                _charge_storage(context, resource, latest.expires)
        return cache


def _paid_until(resource: Resource) -> float:
    """Returns how far a cache's storage has been charged. Version 0.1.0 charged none, and none is charged for it."""
    return float(resource.fields.get("paid_until", resource.expires))


def _following(resource: Resource, cache: Json) -> Resource:
    """Returns a cache's record with what Gemini last said of it, marked as paid up to its expiry."""
    with reading_reply():
        expires = timestamp(cache["expireTime"])
    changes = {"gemini": resource.fields["gemini"] | cache, "paid_until": max(_paid_until(resource), expires)}
    return replace(resource, expires=expires, fields=resource.fields | changes)


def _model(resource: Resource) -> str:
    return str(resource.fields.get("model") or resource.fields["gemini"].get("model", "")).removeprefix("models/")


def _unpaid(resource: Resource, until: float) -> StorageCost:
    """Returns the cost of keeping a cache until a Unix time, beyond what has been charged."""
    fields = resource.fields
    tokens = fields.get("tokens") or cached_tokens(fields["gemini"])
    return storage_cost(_model(resource), fields.get("storage_rate"), tokens, _paid_until(resource), until)


def _charge_storage(context: RequestContext, resource: Resource, until: float) -> None:
    """Charges the request for a cache's unpaid time."""
    if until <= _paid_until(resource):
        return
    model = context.served_model = _model(resource)
    context.charges.append(_storage_charge(model, _unpaid(resource, until)))


def _storage_charge(model: str, cost: StorageCost) -> Charge:
    if cost.is_known:
        return Charge(model, Usage(), cost.dollars)
    return Charge(model, Usage(), None, cost.dollars)
