"""Runs the live check's steps in turn, and prints each result as it comes."""

import sys
import time

from app.commands.live import report
from app.commands.live.client import Client, Step
from app.commands.live.plan import Subject, bounded_config, choose_subjects
from app.commands.live.steps import EMBEDDING_STEP, WrongAnswer
from app.config.errors import ConfigError
from app.config.schema import Config
from app.context import RequestContext
from app.gateway import Gateway
from app.secrets import without_keys


async def check_live(config: Config, model: str | None, embedding_model: str | None, details: bool) -> bool:
    """Runs the live check, prints its report, and tells whether every step passed.

    With `details`, the upstream's own words for each failure go to standard error.
    """
    subjects = choose_subjects(config, model, embedding_model)
    for subject in subjects:
        if config.providers[subject.target.provider].needs_callers_key:
            raise ConfigError(
                f"--live needs a key for '{subject.name}'. Set GEMINI_API_KEY, or its provider's 'api_keys'."
            )
    gateway = Gateway(bounded_config(config))
    try:
        print(report.opening(gateway, subjects), end="\n\n", flush=True)
        failures = await _run_steps(gateway, subjects)
    finally:
        await gateway.close()
    if details and failures:
        _print_details(failures, [key for provider in config.providers.values() for key in provider.api_keys])
    return not failures


async def _run_steps(gateway: Gateway, subjects: list[Subject]) -> dict[str, Exception]:
    """Runs and prints each step, and returns the failures by step name."""
    steps = {step: subject.name for subject in subjects for step in subject.steps}
    failures: dict[str, Exception] = {}
    contexts: list[RequestContext] = []
    print(report.HEADINGS, flush=True)
    for step, model in steps.items():
        client = Client(gateway, model)
        started = time.monotonic()
        failure = await _failure_of(step, client)
        print(report.row(step.name, failure, client.contexts, time.monotonic() - started), flush=True)
        contexts += client.contexts
        if failure:
            failures[step.name] = failure
    if EMBEDDING_STEP not in steps:
        print(report.skipped_row(EMBEDDING_STEP.name, "Name a model with --embedding-model."))
    print("\n" + report.closing(len(steps), len(failures), contexts), flush=True)
    return failures


async def _failure_of(step: Step, client: Client) -> Exception | None:
    try:
        await step.run(client)
    except Exception as failure:  # A traceback would end the table, and could quote a secret.
        return failure
    return None


def _print_details(failures: dict[str, Exception], keys: list[str]) -> None:
    print("\nDetails. They may name your project or hosts, so read them before you share them.", file=sys.stderr)
    for step, failure in failures.items():
        detail = failure.answer if isinstance(failure, WrongAnswer) else str(failure)
        # Escaped, so that a reply cannot drive the terminal.
        print(f"{step}: {without_keys(detail, keys)!a}", file=sys.stderr)
