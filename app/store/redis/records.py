"""Records in Redis: a hash for each table, with no expiry."""

from collections.abc import Sequence
from typing import Any

from app.store.base import FORMAT_VERSION
from app.store.records import WRITER_SECONDS, Amounts, Place, Table
from app.store.records.transaction import Transaction
from app.store.redis import ordered_sets
from app.store.redis.connection import RedisConnection, replies
from app.store.redis.topology import Client

# The braces put every table in one slot of a cluster, so that a batch can span them.
_PREFIX = f"gemini-gateway:{FORMAT_VERSION}:{{records}}:"
# The empty string stands for no record.
_SWAP = """
local current = redis.call('HGET', KEYS[1], ARGV[1]) or ''
if current ~= ARGV[2] then return current == ARGV[3] and 1 or 0 end
if ARGV[3] == '' then redis.call('HDEL', KEYS[1], ARGV[1]) else redis.call('HSET', KEYS[1], ARGV[1], ARGV[3]) end
return 1
"""
# A full Redis refuses only a script's first write. After it, one total that overflows must not stop the others.
# After the writer's number and its lifetime come the count of additions, a triple for each, and a pair for each read.
_ADD = """
local reads_from = 4 + 3 * tonumber(ARGV[3])
if tonumber(redis.call('GET', KEYS[1]) or 0) < tonumber(ARGV[1]) then
  redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
  for i = 4, reads_from - 1, 3 do redis.pcall('HINCRBY', KEYS[tonumber(ARGV[i])], ARGV[i + 1], ARGV[i + 2]) end
end
local totals = {}
for i = reads_from, #ARGV, 2 do totals[#totals + 1] = redis.call('HGET', KEYS[tonumber(ARGV[i])], ARGV[i + 1]) or 0 end
return totals
"""
# Each step is four arguments: what to do, the number of its key, a name and a value. The checks come first.
_COMMIT = (
    ordered_sets.FUNCTIONS
    + """
for i = 1, #ARGV, 4 do
  local step, key, name, value = ARGV[i], KEYS[tonumber(ARGV[i + 1])], ARGV[i + 2], ARGV[i + 3]
  if step == 'check' then
    if (redis.call('HGET', key, name) or '') ~= value then return 0 end
  elseif step == 'set' then
    if value == '' then redis.call('HDEL', key, name) else redis.call('HSET', key, name, value) end
  elseif step == 'remove' then remove_member(key, name)
  elseif step == 'add' then add_member(key, name)
  elseif redis.call('HINCRBY', key, name, value) == 0 then redis.call('HDEL', key, name)
  end
end
save_arrays()
return 1
"""
)
_COUNT = """
local counts = {}
for i, key in ipairs(KEYS) do counts[i] = redis.call('HLEN', key) end
return counts
"""
_BYTES_IN_AN_ARGUMENT = 40


class RedisRecords:
    """Implements `Records` on Redis. Swaps and additions are Lua scripts, which makes them atomic."""

    def __init__(self, connection: RedisConnection) -> None:
        self._connection = connection

    async def read(self, tables: Sequence[str]) -> list[Table]:
        async def command(redis: Client) -> list[Any]:
            batch = redis.pipeline(transaction=False)
            for table in tables:
                batch.hgetall(_PREFIX + table)
            return await replies(batch)

        found = await self._connection.read(command)
        return [{name.decode(): value for name, value in table.items()} for table in found]

    async def get(self, table: str, names: Sequence[str]) -> list[bytes | None]:
        if not names:
            return []
        values: list[bytes | None] = await self._read("HMGET", _PREFIX + table, *names)
        return values

    async def swap(self, table: str, name: str, old: bytes | None, new: bytes | None) -> bool:
        return bool(await self._write("EVAL", _SWAP, 1, _PREFIX + table, name, old or b"", new or b""))

    async def add(self, writer: str, number: int, amounts: Amounts, wanted: Sequence[Place] = ()) -> list[int]:
        tables = dict.fromkeys([f"writer:{writer}", *amounts, *(table for table, _ in wanted)])
        key_numbers = {table: position for position, table in enumerate(tables, 1)}
        arguments: list[str | int] = [number, WRITER_SECONDS, sum(map(len, amounts.values()))]
        for table, additions in amounts.items():
            for name, amount in additions.items():
                arguments += [key_numbers[table], name, amount]
        for table, name in wanted:
            arguments += [key_numbers[table], name]
        keys = [_PREFIX + table for table in tables]
        return [int(total) for total in await self._write("EVAL", _ADD, len(keys), *keys, *arguments)]

    async def commit(self, transaction: Transaction) -> bool:
        steps: list[tuple[str, str, str, bytes | int]] = []
        steps += [("check", table, name, old or b"") for table, name, old, _ in transaction.swaps]
        steps += [("set", table, name, new or b"") for table, name, old, new in transaction.swaps if new != old]
        steps += [("remove", ordered_set, member, b"") for ordered_set, member in transaction.removed]
        steps += [("add", ordered_set, member, b"") for ordered_set, member in transaction.added]
        steps += [("count", table, name, amount) for (table, name), amount in transaction.amounts.items() if amount]
        key_numbers: dict[str, int] = {}
        arguments: list[str | bytes | int] = []
        for step, table, name, value in steps:
            arguments += [step, key_numbers.setdefault(_PREFIX + table, len(key_numbers) + 1), name, value]
        return bool(await self._write("EVAL", _COMMIT, len(key_numbers), *key_numbers, *arguments))

    async def members(
        self, ordered_set: str, after: str, before: str, limit: int, descending: bool = False
    ) -> list[str]:
        walk = (before, after, limit, -1) if descending else (after, before, limit, 1)
        found = await self._read("EVAL", ordered_sets.MEMBERS, 1, _PREFIX + ordered_set, *walk)
        return [member.decode() for member in found]

    async def count(self, tables: Sequence[str]) -> list[int]:
        return list(await self._read("EVAL", _COUNT, len(tables), *(_PREFIX + table for table in tables)))

    async def drop(self, table: str) -> None:
        await self._write("UNLINK", _PREFIX + table)

    async def may_be_evicted(self) -> bool:
        memory = await self._connection.read(lambda redis: redis.info("memory"))
        return str(memory.get("maxmemory_policy", "")).startswith("allkeys")

    async def _read(self, *words: Any) -> Any:
        return await self._connection.read(lambda redis: _execute(redis, words))

    async def _write(self, *words: Any) -> Any:
        size = len(words) * _BYTES_IN_AN_ARGUMENT
        return await self._connection.write(lambda redis: _execute(redis, words), size)


async def _execute(redis: Any, words: Sequence[Any]) -> Any:
    return await redis.execute_command(*words)
