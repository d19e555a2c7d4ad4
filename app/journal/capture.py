"""The bodies of one request: what the client sent, what went upstream, and what came back from each."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from app.journal.excerpts import EventExcerpt, Excerpt, excerpt_of_bytes
from app.secrets import without_keys
from converters.errors import GatewayError
from converters.jsonio import Json
from providers.base import Method, Provider
from providers.wrapper import ProviderWrapper

_MOST_CALLS = 5
_MESSAGE_CHARACTERS = 2_000
# One request's calls can run at the same time, each in its own task.
_current_call: ContextVar[int] = ContextVar("current_call", default=0)


@dataclass
class _Call:
    index: int
    request: Any
    reply: Any = None


class Capture:
    """Collects one request's bodies. Each is copied as it passes, because translation changes bodies in place."""

    def __init__(self, keys: Sequence[str]) -> None:
        self.keys = keys
        self._request: Any = None
        self._reply: Any = None
        self._calls: list[_Call] = []
        self._error: Json = {}
        self._call_errors: dict[str, Any] = {}

    def request_bytes(self, body: bytes | bytearray, content_type: str) -> None:
        """What is shown of a body that turns out not to parse."""
        self._request = excerpt_of_bytes(body, content_type, self.keys)

    def request(self, body: Json) -> None:
        self._request = Excerpt(self.keys).of(body)

    def reply(self, body: Json) -> None:
        self._reply = Excerpt(self.keys).of(body)

    def reply_bytes(self, body: bytes, content_type: str) -> None:
        if self._reply is None:
            self._reply = excerpt_of_bytes(body, content_type, self.keys)

    def reply_events(self, events: list[Json]) -> None:
        if not isinstance(self._reply, EventExcerpt):
            self._reply = EventExcerpt(self.keys)
        self._reply.add(events)

    def failed(self, error: GatewayError) -> None:
        self._error = {"error_message": self._short(error.message), "error_param": self._short(error.param)}

    def watch(self, provider: Provider) -> Provider:
        return _CapturedProvider(provider, self)

    def call_started(self, index: int) -> None:
        _current_call.set(index)

    def call_failed(self, index: int, error: GatewayError) -> None:
        self._call_errors[str(index)] = self._short(error.message)
        for call in self._calls:
            if call.index != index or error.upstream_body is None:
                continue
            if isinstance(call.reply, EventExcerpt):
                call.reply.add([error.upstream_body])
            else:
                call.reply = Excerpt(self.keys).of(error.upstream_body)

    def sent_upstream(self, body: Json) -> _Call | None:
        if len(self._calls) >= _MOST_CALLS:
            return None
        self._calls.append(_Call(_current_call.get(), Excerpt(self.keys).of(body)))
        return self._calls[-1]

    def stored(self) -> Json:
        upstream = [
            {"call": call.index, "request": self._clean(call.request), "reply": self._clean(call.reply)}
            for call in self._calls
        ]
        return {
            "bodies": {"request": self._clean(self._request), "upstream": upstream, "reply": self._clean(self._reply)},
            "error": {name: self._clean(text) for name, text in self._error.items()},
            "call_errors": {index: self._clean(text) for index, text in self._call_errors.items()},
        }

    def _short(self, text: str | None) -> Any:
        return Excerpt(self.keys, _MESSAGE_CHARACTERS).of(text)

    def _clean(self, body: Any) -> Any:
        return without_keys(body.events() if isinstance(body, EventExcerpt) else body, self.keys)


class _CapturedProvider(ProviderWrapper):
    """Wraps a provider, and copies the bodies of its model calls into a capture."""

    def __init__(self, provider: Provider, capture: Capture) -> None:
        super().__init__(provider)
        self._capture = capture

    async def call(self, method: Method, model: str, body: Json, key: str | None) -> Json:
        call = self._capture.sent_upstream(body)
        reply = await self._provider.call(method, model, body, key)
        if call:
            call.reply = Excerpt(self._capture.keys).of(reply)
        return reply

    async def stream(self, model: str, body: Json, key: str | None) -> AsyncGenerator[list[Json], None]:
        call = self._capture.sent_upstream(body)
        async with aclosing(self._provider.stream(model, body, key)) as stream:
            async for events in stream:
                if call:
                    call.reply = call.reply or EventExcerpt(self._capture.keys)
                    call.reply.add(events)
                yield events
