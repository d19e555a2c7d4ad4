"""Carries google-auth's blocking calls over the gateway's own transports, with their proxies and certificates."""

import asyncio
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass

from converters.errors import UpstreamUnusable
from providers.base import Connection
from providers.http.network import no_answer
from providers.transport import transport_for

_MOST_BYTES = 2**20


@dataclass
class Answer:
    """A reply, in the form that google-auth reads."""

    status: int
    headers: Mapping[str, str]
    data: bytes


class TokenCalls:
    """Runs the HTTP calls of a token refresh on the event loop, for the thread in which google-auth blocks."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._deadline = 0.0
        self._running: set[asyncio.Task[object]] = set()

    def allow(self, seconds: float) -> None:
        """Sets the deadline that all the calls of one refresh share. Call it on the event loop."""
        self._loop = asyncio.get_running_loop()
        self._deadline = self._loop.time() + seconds

    def blocking(self, method: str, url: str, headers: Mapping[str, str], body: bytes | None) -> Answer:
        """Makes one call on the event loop, and waits for its reply. Call it from another thread."""
        return asyncio.run_coroutine_threadsafe(self._call(method, url, headers, body), self._loop).result()

    async def close(self) -> None:
        """Cancels the calls in flight, and refuses new ones."""
        self._deadline = 0
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    async def _call(self, method: str, url: str, headers: Mapping[str, str], body: bytes | None) -> Answer:
        if self._loop.time() >= self._deadline:
            raise no_answer(url)
        task = asyncio.current_task()
        if task:
            self._running.add(task)
            task.add_done_callback(self._running.discard)
        # A token lasts an hour, so there is no connection worth keeping.
        transport = transport_for(url, self._connection)
        try:
            async with asyncio.timeout_at(self._deadline):
                with closing(await transport.request(method, url, headers, body)) as reply:
                    data = bytearray()
                    while piece := await reply.read():
                        data += piece
                        if len(data) > _MOST_BYTES:
                            raise UpstreamUnusable(f"The reply is larger than {_MOST_BYTES // 2**20} MiB.")
                    return Answer(reply.status, reply.headers, bytes(data))
        except TimeoutError:
            raise no_answer(url) from None
        finally:
            await transport.close()
