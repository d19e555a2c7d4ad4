"""Holds: reservations for work that outlives its request and its process, such as a batch.

Each is a record in the store, and lasts until the work is settled.
"""

import time
from collections import Counter
from collections.abc import Sequence

import orjson

from app.store.records import Records, Table

HOLDS = "holds"


async def place_hold(records: Records, name: str, accounts: Sequence[str], amount: int, expires: float) -> None:
    """Sets billionths of a dollar aside in each account. `expires` frees it if the work is never settled."""
    await records.swap(HOLDS, name, None, orjson.dumps({"accounts": accounts, "amount": amount, "expires": expires}))


async def remove_hold(records: Records, name: str) -> None:
    """Removes a hold, if it exists."""
    [stored] = await records.get(HOLDS, [name])
    if stored:
        await records.swap(HOLDS, name, stored, None)


async def remove_expired_holds(records: Records) -> None:
    """Removes the holds of work that was never settled."""
    [table] = await records.read([HOLDS])
    for name, stored in table.items():
        if orjson.loads(stored)["expires"] <= time.time():
            await records.swap(HOLDS, name, stored, None)


def held_by_account(table: Table) -> Counter[str]:
    """Adds up the table of holds."""
    held: Counter[str] = Counter()
    for hold in map(orjson.loads, table.values()):
        if hold["expires"] > time.time():
            held.update(dict.fromkeys(hold["accounts"], hold["amount"]))
    return held
