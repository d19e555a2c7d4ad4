"""Resolves the model name that a client asks for into the upstream models that may answer."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from app.config.loading import ConfigError
from app.config.schema import ModelConfig, unknown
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


def is_pattern(name: str) -> bool:
    """Tells whether a model name has the wildcards `*` or `?`."""
    return "*" in name or "?" in name


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Turns a name with wildcards into a regular expression, in which each `*` is a group."""
    return re.compile(re.escape(pattern).replace(r"\*", "(.*)").replace(r"\?", "."), re.DOTALL)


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


class Registry:
    """Looks model names up in the config's `models`: full names first, then patterns in their order.

    `resolve(name)` returns the first choice and its fallbacks, and is cached. An unknown default or fallback, or a
    cycle of fallbacks, is a ConfigError when the registry is made.
    """

    def __init__(self, models: Mapping[str, ModelConfig], default_model: str | None = None) -> None:
        self.default_model = default_model
        self.names = list(models)
        self.exact_names = [name for name in models if not is_pattern(name)]
        self._models = models
        self._patterns = [(compile_pattern(name), name) for name in models if is_pattern(name)]
        self.resolve = lru_cache(maxsize=512)(self._resolve)
        if default_model and not self._match(default_model.removeprefix("models/")):
            raise ConfigError(f"default_model: {unknown('model', default_model, models)}")
        for name in models:
            self._check_fallbacks(name, [name])

    def target(self, name: str) -> Target | None:
        """Returns the first choice for a name, or None if no entry matches it."""
        match = self._match(name)
        if match is None:
            return None
        entry = self._models[match.key]
        model = entry.model.replace("*", match.wildcard) if entry.model else name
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

    def chat_models(self, provider: str) -> list[str]:
        """Returns the provider's chat models that the config names in full, the default first."""
        targets = filter(None, map(self.target, [self.default_model or "", *self._models]))
        models = [target.model for target in targets if target.provider == provider and target.profile.kind == "chat"]
        return [model for model in dict.fromkeys(models) if model and not is_pattern(model)]

    def _resolve(self, name: str) -> list[Target]:
        """Returns the first choice, then each fallback, depth first.

        A fallback inherits the defaults that it does not set.
        """
        match = self._match(name)
        first = self.target(name)
        if match is None or first is None:
            message = f"The model '{name}' is not in the gateway's config. GET /v1/models lists those that are."
            raise ModelNotFound(message, param="model")
        targets = {(first.provider, first.model): first}
        for fallback in self._models[match.key].fallbacks:
            for target in self._fallback_targets(match.key, fallback):
                profile = replace(target.profile, thinks_unasked=first.profile.thinks_unasked)
                inherited = replace(target, defaults=first.defaults | target.defaults, profile=profile)
                targets.setdefault((target.provider, target.model), inherited)
        return list(targets.values())

    def _fallback_targets(self, key: str, fallback: str) -> list[Target]:
        """Returns a fallback's target with its own fallbacks, unless those are the very ones being followed."""
        if not self._is_own_match(key, fallback):
            return self.resolve(fallback)
        target = self.target(fallback)
        return [target] if target else []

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
        match = self._match(fallback)
        return is_pattern(key) and match is not None and match.key == key

    def _check_fallbacks(self, key: str, path: list[str]) -> None:
        """Raises ConfigError if an entry's fallbacks are unknown or lead back to an entry in `path`."""
        for fallback in self._models[key].fallbacks:
            match = self._match(fallback)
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
