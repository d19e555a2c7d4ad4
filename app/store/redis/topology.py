"""Finds the servers that hold the data now: one server, a cluster's nodes, or the primary that sentinels name."""

import asyncio
from collections import Counter
from contextlib import suppress
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisError, ResponseError
from redis.exceptions import ConnectionError as RedisConnectionError

from app.config.store import Node, RedisAddress
from providers.scheduling import timeout_excluding_pauses

Client = Redis | RedisCluster
# The cluster client asks for the layout on connections from the same pools.
_SPARE_CONNECTIONS = 4


class Topology:
    """Makes clients for a Redis address, and remembers what it learns of the cluster or the primary."""

    def __init__(self, address: RedisAddress) -> None:
        self._address = address
        self._is_cluster = address.is_cluster
        self._cluster_nodes: list[Node] = []
        self._sentinels: list[_Sentinel] = []
        self._primary: Node | None = None
        if address.service:
            self._sentinels = [_Sentinel(node, address) for node in address.nodes]
        else:
            self._primary = address.nodes[0]

    async def connect(self) -> Client:
        """Returns a new client, with new connections, so that names are resolved and proxies choose afresh.

        A server that turns out to be part of a cluster is used as one.
        """
        if self._is_cluster:
            return await self._connect_to_cluster()
        if self._sentinels:
            await self.primary_has_moved()
        assert self._primary
        client = _server(self._primary, self._address.options, self._address.connections)
        if self._sentinels:
            return client
        try:
            # Unlike INFO, this is open to a user without the right to dangerous commands.
            await client.execute_command("CLUSTER", "SLOTS")  # type: ignore[no-untyped-call]
        except ResponseError:
            return client
        except BaseException:
            await client.aclose()
            raise
        await client.aclose()
        self._is_cluster = True
        return await self._connect_to_cluster()

    async def primary_has_moved(self) -> bool:
        """Asks every sentinel, adopts the primary that most of them name, and tells whether it is a new one.

        While none answers, the last known primary stands.
        """
        answers = await asyncio.gather(*(sentinel.primary() for sentinel in self._sentinels))
        votes = Counter(answer for answer in answers if not isinstance(answer, str))
        if not votes and not self._primary:
            raise RedisConnectionError(f"no sentinel names a primary for '{self._address.service}': {answers[0]}")
        if not votes or (self._primary and votes[self._primary] == max(votes.values())):
            return False
        self._primary = votes.most_common(1)[0][0]
        return True

    async def close(self) -> None:
        for sentinel in self._sentinels:
            await sentinel.close()

    async def _connect_to_cluster(self) -> RedisCluster:
        options = dict(self._address.options)
        has_tls = options.pop("connection_class", None) is not None
        # The nodes in the URL may be the very ones that have failed.
        nodes = dict.fromkeys([*self._address.nodes, *self._cluster_nodes])
        try:
            client = RedisCluster(
                startup_nodes=[ClusterNode(*node) for node in nodes],
                max_connections=self._address.connections + _SPARE_CONNECTIONS,
                retry=Retry(NoBackoff(), 0),
                ssl=has_tls,
                **options,
            )
        except TypeError as error:
            raise RedisConnectionError(f"an option in the URL does not apply to a cluster: {error}") from None
        await client.initialize()
        self._cluster_nodes = [(node.host, int(node.port)) for node in client.get_nodes()]
        return client


class _Sentinel:
    """One sentinel, which is asked where the primary is."""

    def __init__(self, node: Node, address: RedisAddress) -> None:
        self._service = address.service
        # One that hangs must leave time for the command that is waiting.
        self._seconds = address.timeout / 3
        with_data_login = address.options | {"db": 0}
        without_login = with_data_login | {"username": None, "password": None}
        choices = [without_login | address.sentinel_login]
        if not address.sentinel_login and address.options.get("password"):
            choices.append(with_data_login)
        self._clients = [_server(node, options, 2) for options in choices]

    async def primary(self) -> Node | str:
        """Returns the primary's address, or a text that says why there is none."""
        try:
            async with timeout_excluding_pauses(self._seconds):
                found = await self._ask()
            if not found:
                return "it does not know that name"
            return found[0].decode(), int(found[1])
        except AuthenticationError:
            return "it refused the login. Add ?sentinel_password=... to the URL"
        except Exception as error:  # Whatever one sentinel says, the others still decide.
            return str(error) or "no answer"

    async def close(self) -> None:
        for client in self._clients:
            with suppress(RedisError, OSError):
                await client.aclose()

    async def _ask(self) -> Any:
        """Asks for the primary's address. If the login is refused, it switches to the other one, if there is one."""
        question = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._service)
        try:
            return await self._clients[0].execute_command(*question)  # type: ignore[no-untyped-call]
        except AuthenticationError:
            if len(self._clients) == 1:
                raise
            self._clients.reverse()
            return await self._clients[0].execute_command(*question)  # type: ignore[no-untyped-call]


def _server(node: Node, options: dict[str, Any], connections: int) -> Redis:
    """Returns a client for one server, whose commands wait for a free connection."""
    pool = BlockingConnectionPool(host=node[0], port=node[1], max_connections=connections, timeout=None, **options)
    return Redis.from_pool(pool)
