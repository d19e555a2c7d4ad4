"""`--env-file`: variables from files of NAME=value lines."""

import os
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from app.config.errors import ConfigError
from app.config.files import line_number, read_text
from app.config.variables import expand

# Kept in the environment, so that a worker too can tell the values that came from a file from the real ones.
_EXPORTED_NAMES = "GATEWAY_NAMES_FROM_ENV_FILES"
_BLANKS_AND_COMMENTS = re.compile(r"(?:\s|#.*)*")
_ASSIGNMENT = re.compile(
    r"""
    (?i: (?:export|set) [^\S\n]+ | \$env: )?
    (?P<name> [A-Za-z_][A-Za-z0-9_.-]* ) [^\S\n]* = [^\S\n]*+
    (?: ' (?P<literal> [^']* ) '
      | " (?P<quoted> (?:\\"|[^"])* ) "
      | (?P<bare> (?!["'`\u2018-\u201e]) (?: (?<=\S)\S | [^\s\#] | [^\S\n]++(?=[^\s\#]) )*+ )
    )
    [^\S\n]* (?:\#.*)? $
    """,
    re.VERBOSE | re.MULTILINE,
)


@dataclass(frozen=True)
class EnvFile:
    """One `--env-file`, which can be read again when the config is reloaded."""

    path: Path
    piped_text: str | None = field(default=None, repr=False)
    """What a pipe gave, as in `--env-file <(decrypt)`. It can be read only once."""

    @classmethod
    def named(cls, name: str) -> "EnvFile":
        """Returns the env file at a path. Anything but a regular file, such as a pipe, is read at once."""
        path = Path(os.path.expanduser(name))
        if os.path.isfile(path):
            return cls(path)
        with _naming(path):
            return cls(path, read_text(path))

    def text(self) -> str:
        """Returns what the file holds at this moment, or what the pipe gave."""
        return read_text(self.path) if self.piped_text is None else self.piped_text


def real_environment() -> dict[str, str]:
    """Returns the process's variables, without those that `export` put there."""
    exported = {_EXPORTED_NAMES, *os.environ.get(_EXPORTED_NAMES, "").split()}
    return {name: value for name, value in os.environ.items() if name not in exported}


def read_variables(files: Sequence[EnvFile]) -> dict[str, str]:
    """Returns what the files add to the real environment, which wins. The last line that sets a name counts."""
    real = real_environment()
    wanted: dict[str, str] = {}
    for file in files:
        with _naming(file.path):
            _add_variables(file.text(), real, wanted)
    return wanted


def export(variables: Mapping[str, str]) -> None:
    """Puts the variables where libraries and workers see them, in place of those exported before."""
    for name in os.environ.keys() - real_environment().keys() - variables.keys():
        del os.environ[name]
    for name, value in variables.items():
        # As UTF-8, because the locale's own encoding may lack some of the letters.
        os.environ[name] = os.fsdecode(value.encode(errors="surrogateescape"))
    if variables:
        os.environ[_EXPORTED_NAMES] = " ".join(variables)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Puts the file's path in front of any ConfigError from the block."""
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"--env-file {path}: {error}") from None


def _add_variables(text: str, real: dict[str, str], wanted: dict[str, str]) -> None:
    """Adds one file's variables to `wanted`, except those that the real environment sets."""
    for line, assignment in _assignments(text):
        # Windows has only upper-case names.
        name = assignment["name"].upper() if os.name == "nt" else assignment["name"]
        if _is_set(name, real):
            continue
        try:
            wanted[name] = _value(assignment, ChainMap(wanted, real))
        except ConfigError as error:
            raise ConfigError(f"line {line}: {error} In 'single quotes', a value is taken as written.") from None


def _assignments(text: str) -> Iterator[tuple[int, re.Match[str]]]:
    """Yields each NAME=value of a file with its line number. Raises at a line that is none."""
    position = 0
    while True:
        gap = _BLANKS_AND_COMMENTS.match(text, position)
        if not gap or gap.end() == len(text):
            return
        line = line_number(text, gap.end())
        assignment = _ASSIGNMENT.match(text, gap.end())
        if not assignment:
            # The line is not repeated, because it may hold a key.
            raise ConfigError(f"line {line} must be NAME=value. Any quotes must be straight, and closed.")
        yield line, assignment
        position = assignment.end()


def _value(assignment: re.Match[str], variables: Mapping[str, str]) -> str:
    """Returns an assignment's value, with `${NAME}` expanded unless it is in single quotes."""
    if assignment["literal"] is not None:
        return assignment["literal"]
    # Other backslashes stay, for Windows paths.
    text = assignment["bare"] or (assignment["quoted"] or "").replace('\\"', '"')
    for name in re.findall(r"\$([A-Z_][A-Z0-9_]+)", text):
        if name in variables:
            raise ConfigError(f"write ${name} as ${{{name}}}.")
    return expand(text, variables, may_be_key=True)


def _is_set(name: str, real: Mapping[str, str]) -> bool:
    """Tells whether the real environment has this setting, under any name that a file's value would override."""
    if name.lower().endswith("_proxy") and name.upper() in real:
        return True
    return name in real or bool(real.get(f"{name}_FILE"))
