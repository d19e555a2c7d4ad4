"""The commands `clients`, `teams`, `budgets` and `usage`. They work on the store, so no gateway need be running."""

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.access.changes import ClientChanges, NewTeam, TeamChanges
from app.access.roster import ClientView, Roster
from app.commands.table import dollars, print_table
from app.config.clients import Budget, Client, Team
from app.config.errors import ConfigError
from app.config.schema import Config
from app.gateway import SharedState
from app.telemetry import log
from app.usage.reports import Question, Report, report
from app.usage.spreadsheet import as_csv
from converters.billing.prices import PRICES_DATE
from converters.jsonio import Json

_SUMMED = ("requests", "errors", "prompt_tokens", "completion_tokens", "cached_tokens")


async def list_clients(config: Config) -> None:
    """Prints a table of all clients, with their limits and spending."""
    async with _roster(config) as roster:
        views = await roster.all()
    # Scripts read this table by position, so the columns for teams and statuses appear only once they are in use.
    shows_standing = any(view.team or _status_cell(view) != "active" for view in views)
    texts = ["client", "source", "key", *(["team", "status"] if shows_standing else []), "models"]
    numbers = ["requests/min", "tokens/min", "budget", "today", "this month"]
    print_table(texts + numbers, [_client_row(view, shows_standing) for view in views], text_columns=len(texts))


async def add_client(config: Config, name: str, settings: Json) -> None:
    """Makes a managed client, and prints its key."""
    client = Client.model_validate({"name": name, **settings})
    async with _roster(config) as roster:
        _, key = await roster.manager().create(client)
    _show_key(name, key)


async def change_client(config: Config, name: str, changes: Json) -> None:
    """Validates and applies changes to a managed client's limits."""
    changes = ClientChanges.model_validate(changes).model_dump(exclude_unset=True)
    async with _roster(config) as roster:
        await roster.manager().change(name, changes)
    tell(f"Changed '{name}'.")


async def rotate_key(config: Config, name: str) -> None:
    """Replaces a managed client's key, and prints the new one."""
    async with _roster(config) as roster:
        _, key = await roster.manager().rotate(name)
    _show_key(name, key)


async def revoke_client(config: Config, name: str) -> None:
    """Removes a managed client, so that its key stops working."""
    async with _roster(config) as roster:
        await roster.manager().revoke(name)
    tell(f"Revoked '{name}'. Its key stops working within five seconds.")


async def list_teams(config: Config) -> None:
    """Prints a table of all teams, with their clients, budgets and spending."""
    async with _roster(config) as roster:
        views = await roster.teams()
    rows = []
    for view in views:
        money = [_budget_cell(view.budget), dollars(view.spent.day), dollars(view.spent.month)]
        rows.append([view.name, view.source, ", ".join(view.clients), *money])
    print_table(["team", "source", "clients", "budget", "today", "this month"], rows, text_columns=3)


async def add_team(config: Config, name: str, settings: Json) -> None:
    """Makes a managed team."""
    team = NewTeam.model_validate({"name": name, **settings})
    async with _roster(config) as roster:
        await roster.team_manager().create(team.name, Team(budget=team.budget))
    tell(f"Made the team '{name}'.")


async def change_team(config: Config, name: str, changes: Json) -> None:
    """Validates and applies changes to a managed team."""
    changes = TeamChanges.model_validate(changes).model_dump(exclude_unset=True)
    async with _roster(config) as roster:
        await roster.team_manager().change(name, changes)
    tell(f"Changed the team '{name}'.")


async def remove_team(config: Config, name: str) -> None:
    """Removes a managed team that has no clients."""
    async with _roster(config) as roster:
        await roster.remove_team(name)
    tell(f"Removed the team '{name}'.")


async def list_budgets(config: Config) -> None:
    """Prints a table of all budgets, with what is spent, reserved and unspent of each."""
    async with _roster(config) as roster:
        views = await roster.budgets()
    rows = []
    for view in views:
        amounts = map(dollars, (view.spent, view.reserved, view.remaining))
        rows.append([view.kind, view.name, f"{dollars(view.usd)}/{view.per}", *amounts, f"{view.renews:%Y-%m-%d}"])
    print_table(["kind", "name", "budget", "spent", "reserved", "remaining", "renews"], rows, text_columns=2)


async def print_usage(config: Config, question: Question, is_csv: bool) -> None:
    """Prints a usage report, as a table or as CSV."""
    async with opened(config) as shared:
        found = await report(shared.store.records, question)
    if is_csv:
        sys.stdout.buffer.write(as_csv(found))
    elif found.rows:
        _print_report(found)
    else:
        print(f"The store holds no usage from {found.since} to {found.until}.")


@asynccontextmanager
async def opened(config: Config) -> AsyncIterator[SharedState]:
    """Opens the gateway's store for a command. Raises if it is not one that the gateway shares."""
    if config.store == "memory":
        raise ConfigError("store: 'memory' is inside the gateway's own process. Use the console or the admin routes.")
    log.choose_format("text")
    shared = SharedState(config)
    try:
        if shared.store.state == "memory_only":
            raise ConfigError("store: it cannot be opened.")
        yield shared
    finally:
        await shared.close()


@asynccontextmanager
async def _roster(config: Config) -> AsyncIterator[Roster]:
    async with opened(config) as shared:
        yield Roster(config, shared.store, shared.ledger)


def _client_row(view: ClientView, shows_standing: bool) -> list[str]:
    standing = [view.team or "", _status_cell(view)] if shows_standing else []
    return [
        view.name,
        view.source,
        f"...{view.key_hint}" if view.key_hint else "",
        *standing,
        _models_cell(view.models),
        _limit_cell(view.requests_per_minute),
        _limit_cell(view.tokens_per_minute),
        _budget_cell(view.budget),
        dollars(view.spent.day),
        dollars(view.spent.month),
    ]


def _status_cell(view: ClientView) -> str:
    if view.status == "active" and view.expires:
        return f"until {view.expires}"
    return view.status


def _budget_cell(budget: Budget | None) -> str:
    return f"{dollars(budget.usd)}/{budget.per}" if budget else ""


def _models_cell(models: list[str]) -> str:
    if models == ["*"]:
        return "any"
    return ", ".join(models) or "none"


def _limit_cell(limit: int | None) -> str:
    return f"{limit:,}" if limit else ""


def _print_report(found: Report) -> None:
    total: Json = {column: sum(row[column] for row in found.rows) for column in (*_SUMMED, "unpriced_requests")}
    costs = [row["cost"] for row in found.rows if row["cost"] is not None]
    total[found.by] = "total"
    total["cost"] = sum(costs) if costs else None
    rows = [
        [row[found.by] or "(none)", *(f"{row[column]:,}" for column in _SUMMED), dollars(row["cost"])]
        for row in (*found.rows, total)
    ]
    print_table([found.by, "requests", "errors", "prompt", "completion", "cached", "cost"], rows, text_columns=1)
    print(f"\nFrom {found.since} to {found.until}. Cost is an estimate at the list prices of {PRICES_DATE}.")
    unpriced = total["unpriced_requests"]
    if unpriced:
        print(f"Requests with no known price, which the cost leaves out: {unpriced:,}.")


def _show_key(name: str, key: str) -> None:
    """Prints a new key alone on standard output, so that a script can take it."""
    tell(f"The key of '{name}' follows. It is not shown again.")
    print(key)


def tell(message: str) -> None:
    """Prints a remark on standard error, where it stays out of what a script reads."""
    print(message, file=sys.stderr, flush=True)
