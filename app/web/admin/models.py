"""Where each model name goes, and at what price."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from fastapi import Depends
from pydantic import BaseModel, Field

from app.catalog import Catalog, Models
from app.deployment import Deployment
from app.registry import MAX_NAME_LENGTH, Registry, Routing, Target, is_pattern
from app.web.admin.route import Listing, admin_router, part
from converters.billing.cost import Tariff
from converters.billing.prices import Price
from converters.models import ModelInfo
from converters.profiles import Kind

router = admin_router()


class ModelPrice(BaseModel):
    """US dollars per million tokens, at the standard tier."""

    source: Literal["list", "config"]
    input: float
    cached: float | None
    output: float | None
    image_output: float | None
    audio_output: float | None
    rises_for_long_prompts: bool


class ModelTarget(BaseModel):
    """An upstream model that may answer."""

    provider: str
    model: str = Field(description="It has wildcards where a pattern passes the client's name on.")
    kind: Kind | None
    price: ModelPrice | None
    context_window: int | None
    max_output_tokens: int | None
    defaults: dict[str, Any]
    warning: str | None = Field(description="Why a call to it is likely to fail.")


class ModelRoute(BaseModel):
    """Where a name or pattern goes."""

    name: str
    read_as: str = Field(description="The name without a prefix, or the default model for an empty name.")
    entry: str | None = Field(default=None, description="The name or pattern in the config's `models` that matched.")
    fallbacks_from: str | None = Field(default=None, description="The other entry whose fallbacks it inherits.")
    targets: list[ModelTarget] = Field(default=[], description="The first choice, then each fallback.")
    problem: str | None = Field(default=None, description="Why it goes nowhere.")


@dataclass
class _Describer:
    """Describes names, from the config and from the upstreams' own lists of models."""

    registry: Registry
    deployment: Deployment
    listed: Mapping[str, Models | None]

    def describe(self, name: str) -> ModelRoute:
        """Follows a name as a request's is followed. A pattern of the config stands for its own entry."""
        read_as = self.registry.read_name(name)
        if not read_as:
            return ModelRoute(name=name, read_as="", problem="No name is given, and the config has no default_model.")
        if len(read_as) > MAX_NAME_LENGTH:
            return ModelRoute(name=name, read_as=read_as, problem=f"A name has at most {MAX_NAME_LENGTH} characters.")
        routing = self.registry.explain(read_as)
        if routing is None:
            return ModelRoute(name=name, read_as=read_as, problem=self._why_nowhere(read_as))
        return self._route(name, read_as, routing)

    def _route(self, name: str, read_as: str, routing: Routing) -> ModelRoute:
        targets = [self._target(target) for target in routing.targets]
        route = ModelRoute(name=name, read_as=read_as, entry=routing.entry, targets=targets)
        if routing.fallbacks_from != routing.entry and len(targets) > 1:
            route.fallbacks_from = routing.fallbacks_from
        return route

    def _why_nowhere(self, name: str) -> str:
        problem = "No name or pattern in the config's models matches it."
        known = [*self.registry.exact_names, *self.registry.names_let_through(self.listed)]
        guesses = [name.strip(), name.strip().lower(), name.rpartition("/")[2], *get_close_matches(name, known, n=1)]
        for guess in guesses:
            if guess and self.registry.target(guess):
                return f"{problem} Did you mean '{guess}'?"
        return problem

    def _target(self, target: Target) -> ModelTarget:
        is_open = is_pattern(target.model)
        info = (self.listed[target.provider] or {}).get(target.model) or ModelInfo(target.model)
        limits = [limit for limit in (info.output_limit, target.profile.output_limit) if limit]
        return ModelTarget(
            provider=target.provider,
            model=target.model,
            kind=None if is_open else target.profile.kind,
            price=_price(target, self.deployment.backends[target.provider].traits.tariff),
            context_window=info.context_window,
            max_output_tokens=None if is_open else min(limits, default=None),
            defaults=target.defaults,
            warning=self._warning(target),
        )

    def _warning(self, target: Target) -> str | None:
        if target.provider in self.deployment.config.providers_lacking_keys:
            return f"The provider '{target.provider}' has no key."
        if self.deployment.is_demo:
            return None  # It answers for any model.
        listed = self.listed[target.provider]
        lists_every_model = self.deployment.backends[target.provider].traits.dialect.lists_every_model
        if listed and lists_every_model and target.model not in listed and not is_pattern(target.model):
            return f"The provider '{target.provider}' does not list this model. It may be misspelled or retired."
        return None


def _price(target: Target, tariff: Tariff) -> ModelPrice | None:
    """Returns the price that a call is charged at today, with any regional surcharge."""
    price: Price | None = target.price or tariff.price(target.model, time.time())
    if price is None:
        return None
    factor = 1.0
    if target.price is None and price.has_regional_surcharge:
        factor = tariff.surcharge

    def charged(rate: float | None) -> float | None:
        return rate and round(rate * factor, 6)

    return ModelPrice(
        source="config" if target.price else "list",
        input=charged(price.input) or 0,
        cached=charged(price.cached),
        output=charged(price.output),
        image_output=charged(price.image_output),
        audio_output=charged(price.audio_output),
        rises_for_long_prompts=price.long_prompt is not None,
    )


async def _describer(
    registry: Annotated[Registry, part(Registry)],
    deployment: Annotated[Deployment, part(Deployment)],
    catalog: Annotated[Catalog, part(Catalog)],
) -> _Describer:
    return _Describer(registry, deployment, await catalog.lists_at_hand())


@router.get("/models", summary="Each model name and pattern, and what serves it")
async def models(describer: Annotated[_Describer, Depends(_describer)]) -> Listing[ModelRoute]:
    """Lists the config's entries in their order, and then the upstreams' models that its patterns let through."""
    names = [*describer.registry.names, *describer.registry.names_let_through(describer.listed)]
    return Listing(data=[describer.describe(name) for name in dict.fromkeys(names)])


@router.get("/models/route", summary="Where a request for one name would go")
async def model_route(describer: Annotated[_Describer, Depends(_describer)], name: str = "") -> ModelRoute:
    """Follows any name through the config, without calling a model."""
    return describer.describe(name)
