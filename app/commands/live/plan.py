"""Which models the live check calls, under which settings, and the most that this can cost."""

import time
from dataclasses import dataclass

from app.commands.live.client import CALLS_PER_REQUEST, Step
from app.commands.live.steps import CHAT_STEPS, EMBEDDING_STEP
from app.config.errors import ConfigError
from app.config.schema import Config, ModelConfig, ProviderConfig, unknown
from app.registry import Registry, Target
from converters.billing.cost import Tariff
from converters.billing.receipt import Receipt
from converters.billing.usage import Usage
from converters.chat.defaults import EMBEDDING_DEFAULTS

_REQUEST_SECONDS = 120
# A free key allows fewer calls a minute than the check makes.
_RATE_LIMIT_WAIT_SECONDS = 65


@dataclass(frozen=True)
class Subject:
    """A model, and the steps that it is put through."""

    role: str
    name: str
    target: Target
    steps: tuple[Step, ...]

    def most_usage(self) -> Usage:
        """Returns the most tokens that all the steps can use, if every request takes all its calls."""
        prompt = sum(sum(step.input_tokens) for step in self.steps)
        completion = sum(len(step.input_tokens) * step.output_tokens for step in self.steps)
        return Usage(prompt * CALLS_PER_REQUEST, completion * CALLS_PER_REQUEST)

    def most_cost(self, tariff: Tariff) -> float | None:
        """Returns the most that all the steps can cost, in dollars, or None if the model has no known price."""
        usage = self.most_usage()
        model = self.target.model
        now = time.time()
        as_text = tariff.cost(model, self.target.price, usage, Receipt(), now)
        pictures = Usage(usage.prompt, usage.completion, image_input=usage.prompt)
        as_pictures = tariff.cost(model, self.target.price, pictures, Receipt(), now)
        if as_text is None or as_pictures is None:
            return None
        return max(as_text, as_pictures)


def choose_subjects(config: Config, model: str | None, embedding_model: str | None) -> list[Subject]:
    """Picks a chat model to check, and an embedding model if one is named or the same provider has one."""
    registry = Registry.of(config)
    names = registry.exact_names
    if config.default_model:
        names = [config.default_model, *names]
    offered = {name: _target(config, registry, name) for name in names}
    model = model or next((name for name, target in offered.items() if target.profile.kind == "chat"), None)
    if not model:
        raise ConfigError("has no 'default_model' and names no chat model in full. Choose one with --model.")
    chat = _target(config, registry, model)
    if chat.profile.kind != "chat":
        raise ConfigError(f"'{model}' is not a chat model. Choose one with --model.")
    subjects = [Subject("Chat", model, chat, CHAT_STEPS)]
    beside_it = (name for name, target in offered.items() if target.provider == chat.provider)
    embedding_model = embedding_model or next((n for n in beside_it if offered[n].profile.kind == "embedding"), None)
    if embedding_model:
        target = _target(config, registry, embedding_model)
        subjects.append(Subject("Embeddings", embedding_model, target, (EMBEDDING_STEP,)))
    return subjects


def _target(config: Config, registry: Registry, name: str) -> Target:
    target = registry.target(name.removeprefix("models/"))
    if target is None:
        raise ConfigError(unknown("model", name, config.models))
    return target


def bounded_config(config: Config) -> Config:
    """Returns the config with no real store, and nothing that could raise the cost or let another model answer."""
    providers = {name: _bounded_provider(provider) for name, provider in config.providers.items()}
    models = {name: _bounded_model(model) for name, model in config.models.items()}
    return config.model_copy(update={"providers": providers, "models": models, "store": "memory", "strict": False})


def _bounded_provider(provider: ProviderConfig) -> ProviderConfig:
    retry = provider.retry.model_copy(update={"attempts": CALLS_PER_REQUEST, "max_delay": _RATE_LIMIT_WAIT_SECONDS})
    timeout = provider.timeout.model_copy(update={"total": min(provider.timeout.total, _REQUEST_SECONDS)})
    return provider.model_copy(update={"api_keys": provider.api_keys[:1], "retry": retry, "timeout": timeout})


def _bounded_model(model: ModelConfig) -> ModelConfig:
    # A chat default can choose a dearer tier or a paid search.
    defaults = {name: value for name, value in model.defaults.items() if name in EMBEDDING_DEFAULTS}
    return model.model_copy(update={"fallbacks": [], "defaults": defaults})
