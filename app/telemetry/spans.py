"""A GenAI client span for each upstream call. Only names, numbers and error codes go in: never text or a key."""

import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from opentelemetry import trace

from app.secrets import without_keys
from converters.errors import MISSHAPEN, GatewayError
from converters.jsonio import Json, without_none
from converters.passthrough import ReplyWatcher
from converters.wire.gemini import canonical
from providers.base import Method, Provider
from providers.traits import Traits
from providers.wrapper import ProviderWrapper

_TRACER = trace.get_tracer("gemini-gateway")
_OTHER_OPERATIONS = {"embed": "embeddings", "embed_one": "embeddings", "count_tokens": "count_tokens"}
# Each attribute under gen_ai.request, and the fields of either format that hold it.
_NUMERIC_SETTINGS = {
    "max_tokens": ("maxOutputTokens", "max_completion_tokens", "max_tokens"),
    "temperature": ("temperature",),
    "top_p": ("topP", "top_p"),
    "top_k": ("topK", "top_k"),
    "seed": ("seed",),
    "choice.count": ("candidateCount", "n"),
}
_LEVELS = ("none", "minimal", "low", "medium", "high", "xhigh", "max")


class TracedProvider(ProviderWrapper):
    """Wraps a provider, and records a span for each of its model calls."""

    def __init__(self, provider: Provider, traits: Traits) -> None:
        super().__init__(provider)
        self._traits = traits

    async def call(self, method: Method, model: str, body: Json, key: str | None) -> Json:
        with self._span(method, model, body) as (_, watcher):
            reply = await self._provider.call(method, model, body, key)
            self._observe(watcher, [reply])
            return reply

    async def stream(self, model: str, body: Json, key: str | None) -> AsyncGenerator[list[Json], None]:
        with self._span("generate", model, body) as (span, watcher):
            span.set_attribute("gen_ai.request.stream", True)
            started: float | None = time.monotonic()
            async with aclosing(self._provider.stream(model, body, key)) as stream:
                async for events in stream:
                    if started is not None:
                        span.set_attribute("gen_ai.response.time_to_first_chunk", time.monotonic() - started)
                        started = None
                    self._observe(watcher, events)
                    yield events

    def _observe(self, watcher: ReplyWatcher, events: list[Json]) -> None:
        # A misshapen reply is for the flow to refuse.
        with suppress(*MISSHAPEN):
            for event in events:
                self._traits.watch_event(watcher, event)

    @contextmanager
    def _span(self, method: Method, model: str, body: Json) -> Iterator[tuple[trace.Span, ReplyWatcher]]:
        model = without_keys(model, ())
        operation = _OTHER_OPERATIONS.get(method) or self._traits.generation_in_traces
        attributes = {
            "gen_ai.operation.name": operation,
            "gen_ai.provider.name": self._traits.name_in_traces,
            "gen_ai.request.model": model,
            "gateway.provider": self.name,
            **_server(self._traits.url),
            **_request_settings(body),
        }
        span = _TRACER.start_span(f"{operation} {model}", kind=trace.SpanKind.CLIENT, attributes=attributes)
        watcher = ReplyWatcher()
        try:
            yield span, watcher
            if method == "generate" and not watcher.is_finished:
                _mark_failed(span, "incomplete_reply")
        except GeneratorExit:
            raise  # The gateway has read enough, as at a stop sequence.
        except BaseException as error:
            # An upstream chooses an error's own code, and its message can quote the request.
            _mark_failed(span, type(error).code if isinstance(error, GatewayError) else type(error).__name__)
            raise
        finally:
            span.set_attributes(_outcome(watcher))
            span.end()


def _mark_failed(span: trace.Span, kind: str) -> None:
    span.set_attribute("error.type", kind)
    span.set_status(trace.StatusCode.ERROR)


def _server(url: str | None) -> Json:
    if not url:
        return {}
    parts = urlsplit(url)
    return {"server.address": parts.hostname, "server.port": parts.port or (443 if parts.scheme == "https" else 80)}


def _request_settings(body: Json) -> Json:
    config: Any = canonical(body.get("generationConfig") or body.get("generation_config")) or body
    if not isinstance(config, dict):
        return {}
    settings = {}
    for attribute, fields in _NUMERIC_SETTINGS.items():
        for field in fields:
            if isinstance(config.get(field), int | float):
                settings[f"gen_ai.request.{attribute}"] = config[field]
    thinking = config.get("thinkingConfig")
    level = thinking.get("thinkingLevel") if isinstance(thinking, dict) else config.get("reasoning_effort")
    if str(level).lower() in _LEVELS and level is not None:
        settings["gen_ai.request.reasoning.level"] = str(level).lower()
    return settings


def _outcome(watcher: ReplyWatcher) -> Json:
    usage = watcher.usage
    outcome = {
        "gen_ai.response.id": watcher.id,
        "gen_ai.response.model": watcher.model,
        "gen_ai.response.finish_reasons": watcher.finish_reasons or None,
        "gen_ai.usage.input_tokens": usage.prompt or None,
        "gen_ai.usage.output_tokens": usage.completion or None,
        "gen_ai.usage.cache_read.input_tokens": usage.cached or None,
        "gen_ai.usage.reasoning.output_tokens": usage.reasoning or None,
    }
    return without_none(outcome)
