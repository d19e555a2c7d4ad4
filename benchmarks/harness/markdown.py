"""Markdown output, ready to paste into the docs."""

import os
import platform
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([f"### {title}", "", lines[0], "|" + "---|" * len(header), *lines[1:], ""])


def figure(value: float) -> str:
    """About three digits: more would be noise."""
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def verdict(holds: bool) -> str:
    return "yes" if holds else "**no**"


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    return f"{cores} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"


def progress(message: str) -> None:
    """On stderr, so that stdout holds only the report."""
    print(message, file=sys.stderr, flush=True)
