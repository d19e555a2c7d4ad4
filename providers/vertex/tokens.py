"""Keeps an access token fresh: one refresh for all who wait, off the event loop, and ahead of the expiry."""

import asyncio
import copy
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from converters.errors import GatewayError, Timeout
from providers.base import PROJECT_NAME, CloudSettings, Connection
from providers.vertex.token_calls import TokenCalls

if TYPE_CHECKING:
    from providers.vertex.credentials import Credentials

REFRESH_SECONDS = 15
_REFRESH_AHEAD_SECONDS = 225
_UNUSABLE_SECONDS = 30
_PAUSE_SECONDS = 1


@dataclass(frozen=True)
class Grant:
    """What a call to Vertex is authorized with."""

    secret: str = field(repr=False)
    project: str | None
    headers: dict[str, str] = field(repr=False)
    expires: float = float("inf")
    """Unix time, because a monotonic clock stands still while a laptop sleeps."""


class TokenSource(Protocol):
    """Where a Vertex provider gets its access tokens."""

    async def grant(self) -> Grant:
        """Returns a token that is good for a call."""

    def discard(self, grant: Grant) -> None:
        """Forgets a token that Vertex has refused."""

    async def close(self) -> None:
        """Ends any refresh in flight."""


class NoTokens:
    """A `TokenSource` with no token, for showing a request without sending it.

    It does not look for default credentials, since that can use the network.
    """

    def __init__(self, cloud: CloudSettings) -> None:
        fields = cloud.key_file.fields if cloud.key_file else {}
        project = str(cloud.project or fields.get("project_id") or "")
        self._project = project if PROJECT_NAME.fullmatch(project) else "project-of-the-credentials"

    async def grant(self) -> Grant:
        return Grant("", self._project, {})

    def discard(self, grant: Grant) -> None:
        """There is no token."""

    async def close(self) -> None:
        """There is nothing to release."""


class Tokens:
    """The `TokenSource` that gets real tokens from google-auth, and caches each until it nears its expiry."""

    def __init__(self, connection: Connection, cloud: CloudSettings) -> None:
        self._name = connection.name
        self._cloud = cloud
        self._calls = TokenCalls(connection)
        self._credentials: Credentials | None = None
        self._grant: Grant | None = None
        self._stale_at = 0.0
        self._unusable_at = 0.0
        self._failed_at = float("-inf")
        self._refresh: asyncio.Task[Grant | GatewayError] | None = None
        self._thread: Future[Grant | GatewayError] | None = None

    async def grant(self) -> Grant:
        """Returns the cached token while it is good, or waits for a new one.

        Near its expiry the next is fetched in the background, so that nobody waits for it.
        """
        now = time.time()
        if self._grant and now < self._unusable_at:
            if now >= self._stale_at and not self._has_just_failed():
                self._refreshing()
            return self._grant
        # One caller that gives up must not end the refresh for the others.
        outcome = await asyncio.shield(self._refreshing())
        if isinstance(outcome, GatewayError):
            raise _copy_of(outcome)
        return outcome

    def discard(self, grant: Grant) -> None:
        """Forgets a token that Vertex refused, unless it has been replaced already.

        Many calls are refused at once, and the late ones must not discard the new token.
        """
        if self._grant is grant:
            self._grant = None

    async def close(self) -> None:
        if self._refresh:
            self._refresh.cancel()
        await self._calls.close()

    def _has_just_failed(self) -> bool:
        return time.monotonic() - self._failed_at < _PAUSE_SECONDS

    def _refreshing(self) -> "asyncio.Task[Grant | GatewayError]":
        """Returns the refresh in flight, or starts one. A refusal is reused briefly, to spare the token server."""
        if self._refresh and not self._refresh.done():
            return self._refresh
        if self._refresh and not self._refresh.cancelled() and self._has_just_failed():
            outcome = self._refresh.result()
            if isinstance(outcome, GatewayError) and not outcome.retryable:
                return self._refresh
        self._refresh = asyncio.create_task(self._renew())
        return self._refresh

    async def _renew(self) -> Grant | GatewayError:
        """Fetches a token in a thread, and caches it. A failure is returned, since nobody may be waiting."""
        # A thread cannot be stopped, so one that is late is waited for again, and no second one is started.
        if self._thread is None or self._thread.done():
            self._calls.allow(REFRESH_SECONDS)
            self._thread = _in_thread(self._fetch)
        try:
            # The extra second lets a call that ran out of time give its own, fuller, account.
            outcome = await asyncio.wait_for(asyncio.wrap_future(self._thread), REFRESH_SECONDS + 1)
        except TimeoutError:
            outcome = Timeout(f"Google's credentials gave no token within {REFRESH_SECONDS} seconds.")
        if isinstance(outcome, GatewayError):
            self._failed_at = time.monotonic()
            failure = _copy_of(outcome)
            failure.message = f"The provider '{self._name}' has no access token. {outcome.message}"
            if isinstance(failure, Timeout):
                failure.was_sent = False  # Only the token server was called, and no model.
            return failure
        lifetime = outcome.expires - time.time()
        self._stale_at = outcome.expires - min(_REFRESH_AHEAD_SECONDS, lifetime / 2)
        self._unusable_at = outcome.expires - min(_UNUSABLE_SECONDS, lifetime / 4)
        self._grant = outcome
        return outcome

    def _fetch(self) -> Grant | GatewayError:
        from providers.vertex.credentials import Credentials  # Slow to import, so that is left to this thread too.

        self._credentials = self._credentials or Credentials(self._cloud, self._calls)
        try:
            return self._credentials.refreshed()
        except GatewayError as error:
            error.detach()
            return error


def _in_thread(work: Callable[[], Grant | GatewayError]) -> "Future[Grant | GatewayError]":
    """Runs `work` in a daemon thread. A slow one in the loop's own pool would hold up the process's exit."""
    future: Future[Grant | GatewayError] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_result(GatewayError(f"google-auth failed ({type(error).__name__}). Install the 'vertex' extra."))

    threading.Thread(target=run, name="vertex-token", daemon=True).start()
    return future


def _copy_of(error: GatewayError) -> GatewayError:
    """Returns a copy of an error. Each request adds to its error's message, so no two may share one."""
    twin = type(error)(error.message)
    vars(twin).update(copy.deepcopy(vars(error)))
    return twin
