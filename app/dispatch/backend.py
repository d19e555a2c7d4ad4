"""A provider with its settings and keys, and the questions that can be put to it without spending tokens."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from app.config.schema import ProviderConfig
from app.dispatch.keys import KeyPool
from converters.billing.cost import Tariff
from converters.dialect import DEVELOPER_API, Dialect
from converters.errors import (
    Forbidden,
    GatewayError,
    RateLimited,
    Unauthorized,
    UpstreamError,
    UpstreamRefusal,
    reading_reply,
)
from converters.models import ModelInfo
from converters.profiles import Profile
from providers.base import Provider
from providers.http.network import no_answer

T = TypeVar("T")
_QUESTION_SECONDS = 10


@dataclass(frozen=True)
class Backend:
    provider: Provider
    config: ProviderConfig
    keys: KeyPool
    callers_send_keys: bool = True
    learned_profiles: dict[tuple[str, Profile], Profile] = field(default_factory=dict)
    """For a model and its configured profile: that profile, with what the model's refusals have shown."""
    has_other_dialects: bool = False
    """Whether the gateway also serves another of Google's APIs, whose signatures a history could bring here."""

    @cached_property
    def tariff(self) -> Tariff:
        return getattr(self.provider, "tariff", None) or Tariff(is_google=self.provider.format == "gemini")

    @cached_property
    def dialect(self) -> Dialect:
        return getattr(self.provider, "dialect", DEVELOPER_API)

    async def list_models(self, own_key: str | None) -> list[ModelInfo]:
        return await self._with_any_key(self.provider.list_models, own_key)

    async def check(self) -> None:
        """Raises unless it could serve. Where callers bring the key, being asked for one shows that it could."""
        try:
            await self._with_any_key(self.provider.check, None)
        except GatewayError as error:
            if self.config.pays_itself or not self.callers_send_keys or not _asks_for_key(error):
                raise

    async def ask(self, question: Callable[[str | None], Awaitable[T]], key: str | None) -> T:
        try:
            async with asyncio.timeout(min(_QUESTION_SECONDS, self.config.timeout.total)):
                with reading_reply():
                    return await question(key)
        except TimeoutError:
            raise no_answer(getattr(self.provider, "url", None)) from None
        except GatewayError as error:
            # /readyz and `check` show these errors, and the upstream chooses their text and code.
            error.scrub([key or "", *self.config.api_keys])
            raise

    async def _with_any_key(self, question: Callable[[str | None], Awaitable[T]], own_key: str | None) -> T:
        *spare, last = [key.secret for key in self.keys.keys] or [None if self.config.pays_itself else own_key]
        for key in spare:
            try:
                return await self.ask(question, key)
            except GatewayError as error:
                if isinstance(error, UpstreamError):
                    raise
        return await self.ask(question, last)


def _asks_for_key(error: GatewayError) -> bool:
    """A 404, or a 400 about something else, comes from an address where the API is not."""
    if isinstance(error, UpstreamRefusal):
        return any(word in error.message.lower() for word in ("key", "auth"))
    return isinstance(error, Unauthorized | Forbidden | RateLimited)
