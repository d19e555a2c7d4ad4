"""The command line of `requests`."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from app.commands.account_options import run_command

if TYPE_CHECKING:
    from app.config.source import ConfigSource

_OPTIONS = {
    "client": ("NAME", "only this client's"),
    "team": ("NAME", "only this team's"),
    "model": ("NAME", "requested, served or tried"),
    "provider": ("NAME", "on any attempt"),
    "key": ("LABEL", "such as gemini#1, on any attempt"),
    "route": ("NAME", "as in the log"),
    "status": ("N", "the HTTP status"),
    "cause": ("NAME", "such as daily_quota"),
    "from": ("WHEN", "a day, a month or a time, in UTC"),
    "to": ("WHEN", "a day or a month is included whole"),
    "limit": ("N", "default: 100"),
    "after": ("ID", "list what came before this request"),
}


def add_command(commands: "argparse._SubParsersAction[Any]", shared: argparse.ArgumentParser) -> None:
    """Adds the `requests` command to the parser. `shared` has the options that every command takes."""
    requests = commands.add_parser("requests", parents=[shared], help="search the history, or explain one request")
    requests.set_defaults(run=_requests)
    requests.add_argument("id", metavar="ID", nargs="?", help="a reply's x-request-id")
    requests.add_argument("--failed", action=argparse.BooleanOptionalAction, help="only failures, or only successes")
    for name, (metavar, text) in _OPTIONS.items():
        requests.add_argument(f"--{name}", metavar=metavar, help=text)
    requests.add_argument("--format", choices=["table", "json"], default="table")


def _requests(options: argparse.Namespace, source: "ConfigSource") -> None:
    from app.commands.requests import print_request, print_requests

    given = {name: value for name in ("failed", *_OPTIONS) if (value := getattr(options, name)) is not None}
    is_json = options.format == "json"
    if options.id is None:
        run_command(print_requests(source.load(), given, is_json))
    elif given:
        sys.exit(f"gemini-gateway: give a request's id or --{next(iter(given))}, not both.")
    else:
        run_command(print_request(source.load(), options.id, is_json))
