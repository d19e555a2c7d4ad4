"""Each client's requests and tokens a minute, counted in the store so that workers and replicas agree."""

import math

from app.context import Caller, RequestContext
from app.store.base import Counter, Store
from converters.errors import RateLimited

_WINDOW_SECONDS = 60


class Limits:
    """Enforces each client's rate limits, and reports them in the `x-ratelimit-*` headers."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def apply_to(self, caller: Caller) -> bool:
        """Whether the caller has a rate limit."""
        client = caller.client
        return bool(client and (client.requests_per_minute or client.tokens_per_minute))

    async def admit(self, context: RequestContext) -> None:
        """Raises if the client is over a limit. Tokens are known only afterwards, so any that are left will do."""
        client = context.caller.client
        if client and client.tokens_per_minute:
            used = await self._count(context, "tokens", 0, client.tokens_per_minute)
            if used.total >= client.tokens_per_minute:
                raise _refusal(client.name, f"{client.tokens_per_minute} tokens", used)
        if client and client.requests_per_minute:
            used = await self._count(context, "requests", 1, client.requests_per_minute)
            if used.total > client.requests_per_minute:
                raise _refusal(client.name, f"{client.requests_per_minute} requests", used)

    async def charge(self, context: RequestContext, tokens: int) -> None:
        """Counts the tokens that a request used against its client's limit."""
        client = context.caller.client
        if client and client.tokens_per_minute and tokens:
            await self._count(context, "tokens", tokens, client.tokens_per_minute)

    async def _count(self, context: RequestContext, unit: str, amount: int, limit: int) -> Counter:
        """Adds to the client's counter for this minute, sets the reply's headers from it, and returns it."""
        used = await self._store.add(f"limit:{context.caller.scope}:{unit}", amount, _WINDOW_SECONDS)
        context.reply_headers |= {
            f"x-ratelimit-limit-{unit}": str(limit),
            f"x-ratelimit-remaining-{unit}": str(max(limit - used.total, 0)),
            f"x-ratelimit-reset-{unit}": f"{math.ceil(used.resets_in)}s",
        }
        return used


def _refusal(client: str, allowance: str, used: Counter) -> RateLimited:
    return RateLimited(
        f"The client '{client}' has used its {allowance} a minute.",
        retry_after=used.resets_in,
        cause="client_rate_limit",
    )
