"""Google's list prices, by model name and by date."""

import re
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

from converters.profiles import Kind, profile_for

PRICES_DATE = "2026-12-21"
"""When the table was last compared with its sources."""
LONG_PROMPT_TOKENS = 200_000
TIER_FACTORS = {"flex": 0.5, "batch": 0.5, "priority": 1.8}


@dataclass(frozen=True, slots=True)
class Price:
    """A model's rates in US dollars per million tokens, at the standard tier.

    A rate left out is that of `input` or `output`.
    """

    input: float
    cached: float | None = None
    output: float | None = None
    """Covers thinking too. Without it, a call that has output has no known price."""
    audio_input: float | None = None
    cached_audio: float | None = None
    image_input: float | None = None
    video_input: float | None = None
    image_output: float | None = None
    audio_output: float | None = None
    search: float = 14
    """Dollars per thousand queries, as is `maps`."""
    maps: float = 14
    grounding_per_prompt: bool = False
    """`search` and `maps` count grounded prompts, however many queries each ran."""
    has_tiers: bool = True
    discounts_cached: bool = True
    """Whether flex and batch also halve the price of cached tokens."""
    long_prompt: "Price | None" = None
    """The price of the whole call once its prompt is over LONG_PROMPT_TOKENS."""
    has_regional_surcharge: bool = True
    """Whether Vertex charges more outside `global`, as it does from Gemini 3 on."""
    cache_storage: float | None = None
    """Dollars per million tokens for each hour in a context cache. Without it, storage has no known price."""

    def for_record(self) -> dict[str, Any]:
        """Returns a configured price as a batch stores it, without the fields that version 0.1.0 could not read."""
        fields = asdict(self)
        del fields["has_regional_surcharge"], fields["cache_storage"]
        return fields


def _gemini_2_5(price: Price) -> Price:
    """Adds the terms that the Gemini 2.5 models share, for grounding, cached tokens and regions."""
    return replace(
        price, search=35, maps=25, grounding_per_prompt=True, discounts_cached=False, has_regional_surcharge=False
    )


_FREE = Price(0, 0, 0, search=0, maps=0)
_ALWAYS = "1970-01-01"

# Each price holds from its date, at midnight UTC, until the next one.
_TABLE: dict[str, dict[str, Price]] = {
    "gemini-4-hydrogen": {_ALWAYS: Price(1.50, 0.075, 7.50)},
    "gemini-4-neon": {_ALWAYS: Price(3, 0.15, 15)},
    "gemini-4-carbon": {_ALWAYS: Price(2, 0.10, 10), "2026-12-01": Price(4, 0.20, 20)},
    "gemini-4-argon": {_ALWAYS: Price(2, 0.10, 10), "2026-12-01": Price(4, 0.20, 20)},
    "gemini-3.8-flash": {
        _ALWAYS: Price(0.75, 0.075, 3.75, cache_storage=0.50),
        "2027-01-01": Price(1.50, 0.15, 7.50, cache_storage=1),
    },
    "gemini-3.7-flash": {_ALWAYS: Price(0.75, 0.075, 3.75), "2027-01-01": Price(1.50, 0.15, 7.50)},
    "gemini-3.6-flash": {_ALWAYS: Price(0.75, 0.075, 3.75), "2027-01-01": Price(1.50, 0.15, 7.50)},
    "gemini-3.5-flash": {_ALWAYS: Price(1.50, 0.15, 9)},
    "gemini-3.5-flash-lite": {_ALWAYS: Price(0.30, 0.03, 2.50)},
    "gemini-3.1-flash-lite": {_ALWAYS: Price(0.25, 0.025, 1.50, audio_input=0.50, cached_audio=0.05)},
    "gemini-3.1-pro-preview": {
        _ALWAYS: Price(
            2,
            0.20,
            12,
            discounts_cached=False,
            long_prompt=Price(4, 0.40, 18, discounts_cached=False),
            cache_storage=4.50,
        )
    },
    "gemini-3-flash-preview": {_ALWAYS: Price(0.50, 0.05, 3, audio_input=1, cached_audio=0.10, discounts_cached=False)},
    "gemini-2.5-pro": {_ALWAYS: _gemini_2_5(Price(1.25, 0.125, 10, long_prompt=_gemini_2_5(Price(2.50, 0.25, 15))))},
    "gemini-2.5-flash": {_ALWAYS: _gemini_2_5(Price(0.30, 0.03, 2.50, audio_input=1, cached_audio=0.10))},
    "gemini-2.5-flash-lite": {_ALWAYS: _gemini_2_5(Price(0.10, 0.01, 0.40, audio_input=0.30, cached_audio=0.03))},
    "gemini-nano-banana-2.1": {_ALWAYS: Price(1.50, output=7.50, image_output=30)},
    "gemini-3-pro-image": {_ALWAYS: Price(2, output=12, image_output=120)},
    "gemini-3.1-flash-image": {_ALWAYS: Price(0.50, output=3, image_output=60)},
    "gemini-3.1-flash-lite-image": {_ALWAYS: Price(0.25, output=1.50, image_output=30)},
    "gemini-2.5-flash-image": {_ALWAYS: _gemini_2_5(Price(0.30, output=2.50, image_output=30))},
    "gemini-3.8-flash-tts": {_ALWAYS: Price(0.50, output=9), "2027-01-01": Price(1, output=18)},
    "gemini-3.8-flash-lite-tts": {_ALWAYS: Price(0.50, output=6), "2027-01-01": Price(1, output=12)},
    "gemini-3.5-transcribe": {_ALWAYS: Price(2, output=12, has_tiers=False)},
    "gemini-embedding-2": {
        _ALWAYS: Price(0.20, image_input=0.45, audio_input=6.50, video_input=12, has_regional_surcharge=False)
    },
    "gemini-embedding-001": {_ALWAYS: Price(0.15, has_regional_surcharge=False)},
}

_NOT_FOUND = "No list price was found."
_INTERACTIONS_ONLY = "Only the Interactions API serves it, and its video output has a rate of its own."
UNPRICED = {
    "gemini-helium": _NOT_FOUND,
    "gemini-nano-banana-3": _NOT_FOUND,
    "gemini-transcribe-1": _NOT_FOUND,
    "gemini-robotics-er-1.6-preview": _NOT_FOUND,
    "gemini-robotics-er-2-preview": _NOT_FOUND,
    "lyria-3-clip-preview": _NOT_FOUND,
    "lyria-3-pro-preview": _NOT_FOUND,
    "lyria-3.5": _NOT_FOUND,
    "lyria-4": _NOT_FOUND,
    "nano-banana-pro-preview": "It names the preview of gemini-3-pro-image, which has been withdrawn.",
    "gemini-3.1-flash-tts-preview": "It was withdrawn on 2026-12-18.",
    "gemini-omni-flash-preview": _INTERACTIONS_ONLY,
    "gemini-omni-1.1-flash": _INTERACTIONS_ONLY,
    "gemini-omni-1.2-flash": _INTERACTIONS_ONLY,
}
"""The models that Google's SDK lists and the table leaves out, each with the reason."""

# Vertex has a rate for these models' cached input. The Developer API has none.
_CACHED_ON_VERTEX = {
    "gemini-nano-banana-2.1": 0.15,
    "gemini-3-pro-image": 0.20,
    "gemini-3.1-flash-image": 0.05,
    "gemini-3.1-flash-lite-image": 0.025,
}

# These two hold on the Developer API alone.
_FREE_MODELS = frozenset({"gemma-4-31b-it", "gemma-4-26b-a4b-it"})
_REROUTED = {
    "gemini-2.5-pro": ("2026-12-01", "gemini-3.8-flash"),
    "gemini-2.5-flash": ("2026-12-01", "gemini-3.5-flash-lite"),
}

_ALIASES = {
    "gemini-flash-latest": "gemini-3.8-flash",
    "gemini-flash-lite-latest": "gemini-3.5-flash-lite",
    "gemini-pro-latest": "gemini-3.1-pro-preview",
}
# Endings that leave the model the same: -001, -09-2026, -05-20, -2026-05-20, -latest and -customtools.
_VARIANT = re.compile(r"-(\d{3}|\d\d-\d{4}|(\d{4}-)?\d\d-\d\d|latest|customtools)$")


def _midnight(date: str) -> float:
    return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()


_NEWEST_FIRST = {
    model: [(_midnight(date), prices[date]) for date in sorted(prices, reverse=True)]
    for model, prices in _TABLE.items()
}
_REROUTED_FROM = {model: (_midnight(date), target) for model, (date, target) in _REROUTED.items()}
PRICE_CHANGES = sorted({_midnight(date) for prices in _TABLE.values() for date in prices})
"""The Unix times at which some list price changes."""


def list_price(model: str, now: float, served_by: str | None = None, developer_api: bool = True) -> Price | None:
    """Returns the price of `model` at the Unix time `now`, if known. `served_by` is the reply's `modelVersion`."""
    if served_by and served_by != model:
        price = _price_of(served_by, now, developer_api)
        # An alias that has moved to an unknown model no longer has its old price.
        if price or model in _ALIASES:
            return price
    return _price_of(model, now, developer_api)


def _price_of(model: str, now: float, developer_api: bool) -> Price | None:
    model = _ALIASES.get(model, model)
    if model not in _TABLE:
        model = _VARIANT.sub("", model)
    if developer_api and model in _FREE_MODELS:
        return _FREE
    if developer_api and model in _REROUTED_FROM:
        start, target = _REROUTED_FROM[model]
        if now >= start:
            model = target
    for start, price in _NEWEST_FIRST.get(model, ()):
        if now < start:
            continue
        if not developer_api and model in _CACHED_ON_VERTEX:
            return replace(price, cached=_CACHED_ON_VERTEX[model])
        return price
    return None


def dearest_price(kind: Kind, now: float) -> Price:
    """Returns the highest list price among Google's models of this kind. It stands in for a price that is not known."""
    prices = [_price_of(model, now, developer_api=False) for model in _TABLE if profile_for(model).kind == kind]
    return max(filter(None, prices), key=lambda price: (price.image_output or price.output or 0, price.input))


def dearest_storage_rate(now: float) -> float:
    """Returns the highest list price for storing a cache. It stands in for one that is not known."""
    prices = [_price_of(model, now, developer_api=True) for model in _TABLE]
    return max(price.cache_storage or 0 for price in prices if price)
