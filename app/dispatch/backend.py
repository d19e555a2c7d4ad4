"""A backend: one entry of the config's `providers`, ready to be called."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from app.config.schema import ProviderConfig
from app.dispatch.keys import KeyPool
from app.dispatch.outcomes import OutcomeLog
from app.telemetry.bugs import log_misreading
from converters.errors import (
    Forbidden,
    GatewayError,
    MisshapenReply,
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
from providers.traits import Traits, traits_of

T = TypeVar("T")
_QUESTION_SECONDS = 10


@dataclass(frozen=True)
class Backend:
    """A provider with its settings and keys. It lasts until the config is reloaded."""

    provider: Provider
    config: ProviderConfig
    keys: KeyPool
    callers_send_keys: bool = True
    learned_profiles: dict[tuple[str, Profile], Profile] = field(default_factory=dict)
    """For a model and its configured profile: that profile, with what the model's refusals have shown."""
    has_other_dialects: bool = False
    """Whether the gateway also serves another of Google's APIs, whose signatures a history could bring here."""
    outcomes: OutcomeLog | None = None
    """None if nobody has admin access, and so nobody could read them."""

    @cached_property
    def traits(self) -> Traits:
        return traits_of(self.provider)

    async def list_models(self, own_key: str | None) -> list[ModelInfo]:
        return await self._with_any_key(self.provider.list_models, own_key)

    async def check(self) -> None:
        """Raises unless the provider could serve. Where callers bring the key, a demand for one counts as yes."""
        try:
            await self._with_any_key(self.provider.check, None)
        except GatewayError as error:
            if self.config.pays_itself or not self.callers_send_keys or not _asks_for_key(error):
                raise

    async def ask(self, question: Callable[[str | None], Awaitable[T]], key: str | None) -> T:
        """Makes one short call that costs no tokens, outside any request's retries and accounting."""
        try:
            async with asyncio.timeout(min(_QUESTION_SECONDS, self.config.timeout.total)):
                with reading_reply():
                    return await question(key)
        except TimeoutError:
            raise no_answer(self.traits.url) from None
        except GatewayError as error:
            if isinstance(error, MisshapenReply):
                log_misreading(error, f"A check of '{self.provider.name}'")
            # /readyz and `check` show these errors, and the upstream chooses their text and code.
            error.scrub([key or "", *self.config.api_keys])
            raise

    async def _with_any_key(self, question: Callable[[str | None], Awaitable[T]], own_key: str | None) -> T:
        """Asks with each key in turn, until one is accepted."""
        if not self.keys.keys:
            return await self.ask(question, None if self.config.pays_itself else own_key)
        *spare, last = [key.secret for key in self.keys.keys]
        for key in spare:
            try:
                return await self.ask(question, key)
            except UpstreamError:
                raise
            except GatewayError:
                continue
        return await self.ask(question, last)


def _asks_for_key(error: GatewayError) -> bool:
    """Whether the error is a demand for a key. A 404, or a 400 about something else, means a wrong address."""
    if isinstance(error, UpstreamRefusal):
        return any(word in error.message.lower() for word in ("key", "auth"))
    return isinstance(error, Unauthorized | Forbidden | RateLimited)
