"""The command line of `clients`, `teams`, `budgets` and `usage`."""

import argparse
import asyncio
import sys
from collections.abc import Coroutine
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from app.config.source import ConfigSource

_LIMITS = ("requests_per_minute", "tokens_per_minute")
_BUDGET_HELP = "such as 20/month or 1.50/day, or none; 20 or /day changes one part and keeps the other"


def add_commands(commands: "argparse._SubParsersAction[Any]", shared: argparse.ArgumentParser) -> None:
    """Adds these commands to the parser. `shared` has the options that every command takes."""
    clients = commands.add_parser("clients", help="list, add, change, suspend, rotate and revoke clients")
    clients.set_defaults(run=_clients)
    actions = clients.add_subparsers(dest="action", required=True, metavar="ACTION")
    named = argparse.ArgumentParser(add_help=False, parents=[shared])
    named.add_argument("name", metavar="NAME")
    budgeted = argparse.ArgumentParser(add_help=False, parents=[named])
    budgeted.add_argument("--budget", metavar="USD/PERIOD", help=_BUDGET_HELP)
    limited = argparse.ArgumentParser(add_help=False, parents=[budgeted])
    limited.add_argument("--models", metavar="LIST", help="names or patterns, separated by commas; '*' is any")
    limited.add_argument("--team", metavar="NAME", help="the team that it belongs to, or none")
    limited.add_argument("--expires", metavar="DAY", help="its key's last day in UTC, such as 2027-06-30, or none")
    for limit in _LIMITS:
        limited.add_argument(f"--{limit.replace('_', '-')}", metavar="N", help="a number, or none")
    actions.add_parser("list", parents=[shared], help="every client, with its limits and spending")
    actions.add_parser("add", parents=[limited], aliases=["create"], help="make a client, and print its key")
    actions.add_parser("change", parents=[limited], help="change the settings that are given")
    actions.add_parser("suspend", parents=[named], help="refuse a client's key, until it is resumed")
    actions.add_parser("resume", parents=[named], help="accept a suspended client's key again")
    actions.add_parser("rotate", parents=[named], help="replace a client's key, and print the new one")
    actions.add_parser("revoke", parents=[named], help="remove a client")

    teams = commands.add_parser("teams", help="list, add, change and remove teams")
    teams.set_defaults(run=_teams)
    actions = teams.add_subparsers(dest="action", required=True, metavar="ACTION")
    actions.add_parser("list", parents=[shared], help="every team, with its clients, budget and spending")
    actions.add_parser("add", parents=[budgeted], aliases=["create"], help="make a team")
    actions.add_parser("change", parents=[budgeted], help="change a team's budget")
    actions.add_parser("remove", parents=[named], help="remove a team that has no clients")

    budgets = commands.add_parser("budgets", parents=[shared], help="print what is spent and left of each budget")
    budgets.set_defaults(run=_budgets)

    usage = commands.add_parser("usage", parents=[shared], help="print requests, tokens and cost")
    usage.set_defaults(run=_usage)
    usage.add_argument("--by", choices=["client", "team", "model", "day", "hour", "minute"], default="client")
    usage.add_argument("--from", dest="since", metavar="WHEN", help="a day, a month or a time, in UTC")
    usage.add_argument("--to", dest="until", metavar="WHEN", help="a day or a month is included whole")
    usage.add_argument("--client", metavar="NAME", help="only this client's")
    usage.add_argument("--team", metavar="NAME", help="only this team's")
    usage.add_argument("--model", metavar="NAME", help="only this model's")
    usage.add_argument("--format", choices=["table", "csv"], default="table")


def _clients(options: argparse.Namespace, source: "ConfigSource") -> None:
    from app.commands import accounts

    config = source.load()
    match options.action:
        case "list":
            run_command(accounts.list_clients(config))
        case "add" | "create":
            run_command(accounts.add_client(config, options.name, _settings(options)))
        case "change":
            run_command(accounts.change_client(config, options.name, _changes(options)))
        case "suspend" | "resume":
            run_command(accounts.change_client(config, options.name, {"suspended": options.action == "suspend"}))
        case "rotate":
            run_command(accounts.rotate_key(config, options.name))
        case "revoke":
            run_command(accounts.revoke_client(config, options.name))


def _teams(options: argparse.Namespace, source: "ConfigSource") -> None:
    from app.commands import accounts

    config = source.load()
    match options.action:
        case "list":
            run_command(accounts.list_teams(config))
        case "add" | "create":
            run_command(accounts.add_team(config, options.name, _settings(options)))
        case "change":
            run_command(accounts.change_team(config, options.name, _changes(options)))
        case "remove":
            run_command(accounts.remove_team(config, options.name))


def _budgets(options: argparse.Namespace, source: "ConfigSource") -> None:
    from app.commands.accounts import list_budgets

    run_command(list_budgets(source.load()))


def _usage(options: argparse.Namespace, source: "ConfigSource") -> None:
    from app.commands.accounts import print_usage
    from app.usage.reports import Question

    question = Question(options.by, options.since, options.until, options.client, options.model, options.team)
    run_command(print_usage(source.load(), question, is_csv=options.format == "csv"))


def _changes(options: argparse.Namespace) -> dict[str, Any]:
    changes = _settings(options)
    if not changes:
        sys.exit("gemini-gateway: name a setting to change. --help lists them.")
    return changes


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """Returns the settings that the flags give, in the config's shape. `none` lifts a limit."""
    settings: dict[str, Any] = {}
    for name in ("models", "budget", "team", "expires", *_LIMITS):
        value = getattr(options, name, None)
        if value is None:
            continue
        if not value.strip():
            # Most likely an unset variable, which must not lift a limit.
            sys.exit(f"gemini-gateway: --{name.replace('_', '-')} is empty.")
        if name == "models":
            settings[name] = [model.strip() for model in value.split(",") if model.strip()]
        elif value == "none":
            settings[name] = None
        elif name == "budget":
            usd, _, period = value.partition("/")
            parts = {"usd": usd.strip(), "per": period.strip()}
            settings[name] = {part: text for part, text in parts.items() if text}
        else:
            settings[name] = value
    return settings


def run_command(work: Coroutine[Any, Any, None]) -> None:
    """Runs a command, and exits with a one-line message on any error that is expected."""
    from pydantic import ValidationError

    from app.store.base import StoreError
    from converters.errors import GatewayError

    try:
        asyncio.run(work)
    except ValidationError as error:
        first = error.errors()[0]
        setting = ".".join(map(str, first["loc"]))
        sys.exit(f"gemini-gateway: {setting}: {first['msg'].removeprefix('Value error, ')}.")
    except StoreError as error:
        sys.exit(f"gemini-gateway: the store failed: {error}")
    except GatewayError as error:
        sys.exit(f"gemini-gateway: {error.message}")
