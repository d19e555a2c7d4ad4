"""The command line. Each command's imports wait until it is chosen, so that --help is quick."""

import argparse
import asyncio
import gc
import json
import sys
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from app.commands import account_options, request_options

if TYPE_CHECKING:
    from app.config.source import ConfigSource


def main(arguments: list[str] | None = None) -> None:
    """Runs the command that the arguments name, after loading any env files. A mistake in the config exits with 1."""
    options = _parser().parse_args(arguments)
    if options.run is _serve:
        # Imports make no garbage, and searching them for it takes a tenth of the start-up time.
        gc.disable()
    from app.config.env_file import EnvFile, export, read_variables
    from app.config.errors import ConfigError

    # First, because the files may set GATEWAY_CONFIG, and libraries read some variables as they are imported.
    try:
        env_files = tuple(map(EnvFile.named, options.env_file))
        export(read_variables(env_files))
    except ConfigError as error:
        sys.exit(f"gemini-gateway: {error}")
    from app.config.loading import find_config
    from app.config.source import ConfigSource

    path = find_config(options.config)
    try:
        options.run(options, ConfigSource(path, env_files))
    except ConfigError as error:
        sys.exit(f"gemini-gateway: {path}: {error}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gemini-gateway", description="Use Gemini from anything that speaks OpenAI's or Anthropic's API."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('gemini-gateway')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--config", metavar="FILE", help="default: $GATEWAY_CONFIG, ./config.yaml or the packaged one")
    shared.add_argument(
        "--env-file", metavar="FILE", action="append", default=[], help="NAME=value lines; the real environment wins"
    )

    serve = commands.add_parser("serve", parents=[shared], help="run the gateway")
    serve.add_argument("--host", help="default: 127.0.0.1")
    serve.add_argument("--port", type=int, metavar="N", help="default: 8080")
    serve.add_argument("--workers", type=int, metavar="N", help="default: 1")
    serve.add_argument("--demo", action="store_true", help="answer from a simulation, with no key and no network")
    serve.set_defaults(run=_serve)

    check = commands.add_parser("check", parents=[shared], help="validate the config and try each key, at no cost")
    live = check.add_argument_group("a self-test that costs a little")
    live.add_argument("--live", action="store_true", help="instead, make a few tiny real calls and print a table")
    live.add_argument("--model", metavar="NAME", help="default: the config's default_model")
    live.add_argument("--embedding-model", metavar="NAME", help="default: the same provider's first")
    live.add_argument("--details", action="store_true", help="add the upstream's own words, which may be private")
    check.set_defaults(run=_check)

    explain = commands.add_parser("explain", parents=[shared], help="show what a request body becomes, offline")
    explain.add_argument("file", metavar="FILE", help="a JSON request body, or - for standard input")
    explain.set_defaults(run=_explain)

    account_options.add_commands(commands, shared)
    request_options.add_command(commands, shared)
    return parser


def _serve(options: argparse.Namespace, source: "ConfigSource") -> None:
    from app.server import serve

    gc.freeze()
    gc.enable()

    given = {"host": options.host, "port": options.port, "workers": options.workers}
    flags = {name: value for name, value in given.items() if value is not None}
    serve(replace(source, demo=options.demo, server_overrides=flags))


def _check(options: argparse.Namespace, source: "ConfigSource") -> None:
    if options.live:
        _check_live(options, source)
        return
    if options.model or options.embedding_model or options.details:
        sys.exit("gemini-gateway: --model, --embedding-model and --details need --live.")
    from app.commands.check import check

    if not asyncio.run(check(source.load())):
        sys.exit(1)


def _check_live(options: argparse.Namespace, source: "ConfigSource") -> None:
    import logging

    from app.commands.live.run import check_live

    if not options.details:
        # What libraries log or warn of may name a host or a project, and would land in the middle of the table.
        logging.captureWarnings(True)
        logging.disable()
    try:
        passed = asyncio.run(check_live(source.load(), options.model, options.embedding_model, options.details))
    except KeyboardInterrupt:
        sys.exit(130)
    if not passed:
        sys.exit(1)


def _explain(options: argparse.Namespace, source: "ConfigSource") -> None:
    from app.commands.explain import explain
    from converters.errors import GatewayError
    from converters.jsonio import TOO_DEEP

    try:
        body = sys.stdin.buffer.read() if options.file == "-" else Path(options.file).read_bytes()
        explanation = asyncio.run(explain(source.load(), body))
    except OSError as error:
        sys.exit(f"gemini-gateway: {options.file}: cannot be read: {error.strerror}.")
    except RecursionError:
        sys.exit(f"gemini-gateway: {options.file}: {TOO_DEEP}")
    except GatewayError as error:
        sys.exit(f"gemini-gateway: {options.file}: refused with {error.status} {error.code}: {error.message}")
    sys.stdout.buffer.write(json.dumps(explanation, indent=2, ensure_ascii=False).encode() + b"\n")
