"""Turns one call's usage into US dollars, and writes them into a reply."""

from dataclasses import dataclass

from converters.billing.prices import LONG_PROMPT_TOKENS, TIER_FACTORS, Price, list_price
from converters.billing.receipt import Receipt
from converters.billing.usage import Usage, by_modality
from converters.jsonio import Json

DECIMALS = 12


@dataclass(frozen=True, slots=True)
class Tariff:
    """How one provider charges."""

    is_google: bool = True
    """Whether the table of list prices applies."""
    developer_api: bool = True
    """False for Vertex, which reroutes no names and has no free models."""
    surcharge: float = 1
    """A factor on the list price of tokens: 1.1 on Vertex outside `global`, for the models that have one."""
    tier: str | None = None
    """Overrides the tier in the reply. A batch's results say `standard`, so their caller sets `batch`."""

    def price(self, model: str, now: float, served_by: str | None = None) -> Price | None:
        """Returns a model's list price at the Unix time `now`, or None if none is known for this provider."""
        return list_price(model, now, served_by, self.developer_api) if self.is_google else None

    def cost(
        self,
        model: str,
        configured: Price | None,
        usage: Usage,
        receipt: Receipt,
        now: float,
        ignores_cache: bool = False,
    ) -> float | None:
        """Returns what one call cost in dollars, or None if that is not known.

        The configured price comes first, then the cost that the upstream states, then the list price. With
        `ignores_cache`, cached input is priced as if it were fresh.
        """
        if configured is None and receipt.stated_cost is not None:
            return receipt.stated_cost
        price = configured or self.price(model, now, receipt.model)
        if price is None or usage.total <= 0 or (usage.completion and price.output is None):
            return None
        tool_tokens = int(receipt.counts.get("toolUsePromptTokenCount") or 0)
        if price.long_prompt and usage.prompt - tool_tokens > LONG_PROMPT_TOKENS:
            price = price.long_prompt
        is_grounded = bool(receipt.queries) or "search" in receipt.tools or "maps" in receipt.tools
        # What a search retrieves is free. One count covers all tools, so beside another tool all of it is charged.
        free_tokens = 0
        if is_grounded and "reading" not in receipt.tools:
            free_tokens = tool_tokens
        fresh, cached = _input_cost(price, usage, receipt.counts, free_tokens, ignores_cache)
        factor = TIER_FACTORS.get(self.tier or receipt.tier, 1) if price.has_tiers else 1
        cached_factor = factor if price.discounts_cached else max(factor, 1)
        dollars = ((fresh + _output_cost(price, usage)) * factor + cached * cached_factor) / 1e6
        if configured is None and price.has_regional_surcharge:
            dollars *= self.surcharge
        if is_grounded:
            dollars += _grounding_cost(price, receipt)
        return dollars


def _input_cost(price: Price, usage: Usage, counts: Json, free_tokens: int, ignores_cache: bool) -> tuple[float, float]:
    """Returns the cost of the fresh input and of the cached input, in millionths of a dollar."""
    prompt = max(usage.prompt - free_tokens, 0)
    cached = 0 if ignores_cache else min(max(usage.cached, 0), prompt)
    fresh = prompt - cached
    cached_rate = price.input if price.cached is None else price.cached
    has_one_rate = (
        price.audio_input is None
        and price.image_input is None
        and price.video_input is None
        and price.cached_audio is None
    )
    if has_one_rate:
        return fresh * price.input, cached * cached_rate
    in_cache = {} if ignores_cache else by_modality(counts.get("cacheTokensDetails"))
    # Without that list, audio is known to be cached only where the fresh tokens cannot hold it.
    cached_audio = max(in_cache.get("AUDIO", 0), usage.audio_input - fresh)
    documents = by_modality(counts.get("promptTokensDetails") or counts.get("promptTokenDetails")).get("DOCUMENT", 0)
    cached_images = in_cache.get("IMAGE", 0) + in_cache.get("DOCUMENT", 0)
    media = [
        (usage.audio_input - cached_audio, price.audio_input),
        (usage.image_input + documents - cached_images, price.image_input),
        (usage.video_input - in_cache.get("VIDEO", 0), price.video_input),
    ]
    return _mixed(fresh, price.input, media), _mixed(cached, cached_rate, [(cached_audio, price.cached_audio)])


def _output_cost(price: Price, usage: Usage) -> float:
    """Returns the cost of the output, in millionths of a dollar."""
    if not (usage.image_output or usage.audio_output):
        return max(usage.completion, 0) * (price.output or 0)
    media = [(usage.image_output, price.image_output), (usage.audio_output, price.audio_output)]
    return _mixed(max(usage.completion, 0), price.output or 0, media)


def _mixed(tokens: int, usual_rate: float, media: list[tuple[int, float | None]]) -> float:
    """Prices the media among `tokens` at their own rates, where they have any, and the rest at the usual one."""
    cost = 0.0
    for count, rate in media:
        if rate is not None and count > 0:
            taken = min(count, tokens)
            cost += taken * rate
            tokens -= taken
    return cost + tokens * usual_rate


def _grounding_cost(price: Price, receipt: Receipt) -> float:
    """Returns the fees for Google Search and Maps, in dollars."""
    used_maps = "maps" in receipt.tools
    # Maps lists its queries in the same field as a search does.
    searched = "search" in receipt.tools or not used_maps
    queries = 1 if price.grounding_per_prompt else max(len(receipt.queries), 1)
    if not searched:
        return queries * price.maps / 1000
    per_thousand = queries * price.search
    if used_maps:
        per_thousand += price.maps
    return per_thousand / 1000


def show_cost(reply: Json, cost: float | None) -> Json:
    """Sets `usage.cost` in an OpenAI reply or event that has a `usage`, or removes it if the cost is not known."""
    usage = reply.get("usage")
    if isinstance(usage, dict):
        if cost is None:
            usage.pop("cost", None)
        else:
            usage["cost"] = cost
    return reply


def plain_decimal(cost: float) -> str:
    """Formats dollars with no exponent and no trailing zeros."""
    return f"{cost:.{DECIMALS}f}".rstrip("0").rstrip(".")
