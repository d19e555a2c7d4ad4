"""Resolves the model name that a client asks for into the upstream models that may answer."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

from app.config.loading import ConfigError
from app.config.patterns import compile_pattern as compile_pattern
from app.config.patterns import is_pattern as is_pattern
from app.config.schema import Config, ModelConfig, unknown
from converters.billing.prices import Price
from converters.errors import ModelNotFound
from converters.jsonio import Json
from converters.profiles import Profile, profile_for

MAX_NAME_LENGTH = 256


@dataclass(frozen=True)
class Target:
    """One upstream model that may answer a request, with its provider and its settings from the config."""

    provider: str
    model: str
    defaults: Json
    profile: Profile
    is_wildcard: bool
    """The model's name came from the client, through a pattern."""
    price: Price | None = None
    """From the config. It replaces the list price."""


def allowed_models(names: list[str]) -> tuple[re.Pattern[str], ...] | None:
    """Returns the patterns of a client's `models`, or None if it may use any."""
    if names == ["*"]:
        return None
    return tuple(compile_pattern(name.removeprefix("models/")) for name in names)


class _Match(NamedTuple):
    """The entry of `models` that a name falls under."""

    key: str
    wildcard: str
    """The text that the key's first `*` stood for."""


class Routing(NamedTuple):
    """How the config leads from a name to its targets."""

    entry: str
    fallbacks_from: str
    """The entry whose fallbacks apply. For an alias, that may be the entry of the model that it names."""
    targets: list[Target]


class Registry:
    """Looks model names up in the config's `models`: full names first, then patterns in their order.

    `resolve(name)` returns the first choice and its fallbacks, and is cached. An unknown default or fallback, or a
    cycle of fallbacks, is a ConfigError when the registry is made. The models of `google_providers` also answer with
    one of `prefixes` in front.
    """

    def __init__(
        self,
        models: Mapping[str, ModelConfig],
        default_model: str | None = None,
        prefixes: Sequence[str] = (),
        google_providers: Collection[str] = (),
    ) -> None:
        self.default_model = default_model
        self.names = list(models)
        self.exact_names = [name for name in models if not is_pattern(name)]
        self._models = models
        self._patterns = [(compile_pattern(name), name) for name in models if is_pattern(name)]
        self._prefixes = tuple(prefixes)
        self._google_providers = google_providers
        self.prefixes_for = lru_cache(maxsize=512)(self._prefixes_for)
        self.resolve = lru_cache(maxsize=512)(self._resolve)
        if default_model and not self.target(default_model.removeprefix("models/")):
            raise ConfigError(f"default_model: {unknown('model', default_model, models)}")
        for name in models:
            self._check_fallbacks(name, [name])

    @classmethod
    def of(cls, config: Config) -> Self:
        """Returns the registry of a config's models. Raises ConfigError if a setting names a model that it lacks."""
        google_providers = {name for name, provider in config.providers.items() if provider.is_google}
        registry = cls(config.models, config.default_model, config.model_prefixes, google_providers)
        if config.safeguards_model:
            registry.require_chat_model("safeguards_model", config.safeguards_model)
        return registry

    def read_name(self, requested: str | None) -> str:
        """Returns the name to look up for a request's `model`: with the default applied, and without a prefix."""
        return self.without_prefix((requested or self.default_model or "").removeprefix("models/"))

    def without_prefix(self, name: str) -> str:
        """Returns NAME for `gemini/NAME` and the like, unless an entry matches the name as it is written."""
        if not name.startswith(self._prefixes) or len(name) > MAX_NAME_LENGTH or self._match(name):
            return name
        rest = name.partition("/")[2].removeprefix("models/")
        match = self._match(rest)
        if match and self._models[match.key].provider in self._google_providers:
            return rest
        return name

    def target(self, name: str) -> Target | None:
        """Returns the first choice for a name, or None if no entry matches it."""
        name = self.without_prefix(name)
        match = self._match(name)
        if match is None:
            return None
        return self._target_of(name, match)

    def explain(self, name: str) -> Routing | None:
        """Returns how a name is resolved, or None if no entry matches it. A pattern stands for its own entry."""
        match = _Match(name, "*") if name in self._models and is_pattern(name) else self._match(name)
        if match is None:
            return None
        first = self._target_of(name, match)
        return Routing(match.key, self._fallbacks_entry(name, match, first), self._follow(name, match, set()))

    def _target_of(self, name: str, match: _Match) -> Target:
        entry = self._models[match.key]
        model = entry.model.replace("*", match.wildcard) if entry.model else name
        if entry.model and entry.provider in self._google_providers and entry.model.startswith(self._prefixes):
            model = model.partition("/")[2]
        model = model.removeprefix("models/")
        is_wildcard = is_pattern(match.key) and "*" in (entry.model or "*")
        profile = replace(profile_for(model), **entry.profile)
        price = Price(**entry.price.model_dump(exclude_none=True)) if entry.price else None
        return Target(entry.provider, model, entry.defaults, profile, is_wildcard, price)

    def require_chat_model(self, setting: str, name: str) -> None:
        """Raises ConfigError unless the name, which is the value of `setting`, leads to a chat model."""
        target = self.target(name.removeprefix("models/"))
        if target is None or is_pattern(name):
            raise ConfigError(f"{setting}: {unknown('model', name, self.names)}")
        if target.profile.kind != "chat":
            raise ConfigError(f"{setting}: '{name}' is not a chat model")

    def names_for(self, provider: str, model: str) -> list[str]:
        """Returns the names by which patterns let one of a provider's models through."""
        guesses = [model]
        guesses += [key.replace("*", model, 1) for _, key in self._patterns if self._models[key].model == "*"]
        names = []
        for name in guesses:
            target = self.target(name)
            if target and target.is_wildcard and target.provider == provider and target.model == model:
                names.append(name)
        return names

    def names_let_through(self, listed: Mapping[str, Iterable[str] | None]) -> list[str]:
        """Returns the names by which patterns let through the models that each provider lists."""
        names = []
        for provider, models in listed.items():
            for model in models or ():
                names += self.names_for(provider, model)
        return names

    def chat_models(self, provider: str) -> list[str]:
        """Returns the provider's chat models that the config names in full, the default first."""
        targets = filter(None, map(self.target, [self.default_model or "", *self._models]))
        models = [target.model for target in targets if target.provider == provider and target.profile.kind == "chat"]
        return [model for model in dict.fromkeys(models) if model and not is_pattern(model)]

    def _prefixes_for(self, name: str) -> tuple[str, ...]:
        """Returns the prefixes under which a name is also served."""
        return tuple(prefix for prefix in self._prefixes if self.without_prefix(prefix + name) == name)

    def _resolve(self, name: str) -> list[Target]:
        """Returns the first choice, then each fallback, depth first."""
        return self._with_fallbacks(name, followed=set())

    def _with_fallbacks(self, name: str, followed: set[str]) -> list[Target]:
        """Returns a name's target and its fallbacks, which inherit the defaults that they do not set.

        `followed` has the entries whose fallbacks are taken already. A pattern or an alias may lead back to one.
        """
        name = self.without_prefix(name)
        match = self._match(name)
        if match is None:
            message = f"The model '{name}' is not in the gateway's config. GET /v1/models lists those that are."
            raise ModelNotFound(message, param="model")
        return self._follow(name, match, followed)

    def _follow(self, name: str, match: _Match, followed: set[str]) -> list[Target]:
        first = self._target_of(name, match)
        key = self._fallbacks_entry(name, match, first)
        if key in followed:
            return [first]
        followed.add(key)
        targets = {(first.provider, first.model): first}
        for fallback in self._models[key].fallbacks:
            for target in self._with_fallbacks(fallback, followed):
                profile = replace(target.profile, thinks_unasked=first.profile.thinks_unasked)
                inherited = replace(target, defaults=first.defaults | target.defaults, profile=profile)
                targets.setdefault((target.provider, target.model), inherited)
        return list(targets.values())

    def _fallbacks_entry(self, name: str, match: _Match, first: Target) -> str:
        """Returns the key of the entry whose fallbacks a name has. An alias that sets none has its model's."""
        if first.model != name and not self._models[match.key].sets_fallbacks:
            return self._entry_of_model(first) or match.key
        return match.key

    def _entry_of_model(self, alias: Target) -> str | None:
        """Returns the key of the entry that serves an alias's model under its own name, if there is one.

        The same name on another provider is another model, whose fallbacks may send data where the alias must not.
        """
        for name in (alias.model, *self.names_for(alias.provider, alias.model)):
            match = self._match(name)
            target = self.target(name)
            if match and target and (target.provider, target.model) == (alias.provider, alias.model):
                return match.key
        return None

    def _match(self, name: str) -> _Match | None:
        """Finds the entry for a name: its own, or else the first pattern that fits."""
        if name in self._models and not is_pattern(name):
            return _Match(name, "")
        for pattern, key in self._patterns:
            found = pattern.fullmatch(name)
            if found:
                wildcard = found[1] if found.groups() else ""
                return _Match(key, wildcard)
        return None

    def _is_own_match(self, key: str, fallback: str) -> bool:
        """Tells whether a pattern's fallback falls under that same pattern.

        `gemini-*` may fall back to `gemini-3.8-flash`. That is one more target, and no cycle.
        """
        match = self._match(self.without_prefix(fallback))
        return is_pattern(key) and match is not None and match.key == key

    def _check_fallbacks(self, key: str, path: list[str]) -> None:
        """Raises ConfigError if an entry's fallbacks are unknown or lead back to an entry in `path`."""
        for fallback in self._models[key].fallbacks:
            match = self._match(self.without_prefix(fallback))
            if match is None or is_pattern(fallback):
                raise ConfigError(
                    f"models.{key}.fallbacks: {unknown('model', fallback, self.exact_names or self._models)}"
                )
            if self._is_own_match(key, fallback):
                continue
            if match.key in path:
                cycle = " -> ".join([*path, fallback])
                raise ConfigError(f"models.{key}.fallbacks: these form a cycle: {cycle}. Remove one of them.")
            self._check_fallbacks(match.key, [*path, match.key])
