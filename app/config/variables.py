"""Expands ${NAME}, from the variable or from the file that NAME_FILE names."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from app.config.errors import ConfigError
from app.config.files import read_text

# A default may hold one more variable, as in ${A:-${B:-}}.
_VARIABLE = re.compile(r"\$\{(\w+)(?::-((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*))?\}")
_SHELL_VARIABLE = re.compile(r"\$[A-Z_][A-Z0-9_]*|\$\(.+\)|\$env:\w+|%\w+%")


def expand(text: str, variables: Mapping[str, str], may_be_key: bool) -> str:
    """Replaces each `${NAME}` and `${NAME:-default}` in a text. Raises if one has no value or is malformed.

    With `may_be_key`, a text that is a shell's variable, such as `$NAME` or `%NAME%`, is refused too.
    """
    # Read as plain text, `$NAME` would become a key that anyone could guess.
    is_unexpanded_key = may_be_key and _SHELL_VARIABLE.fullmatch(text)
    if is_unexpanded_key or re.search(r"\$\{\w", _VARIABLE.sub("", text)):
        raise ConfigError("write a variable as ${NAME} or ${NAME:-default}.")

    def substitute(match: re.Match[str]) -> str:
        name, default = match.groups()
        value = variables.get(name, "").strip()
        if value:
            return value
        path = variables.get(f"{name}_FILE", "").strip()
        if path:
            return _secret(name, path)
        if default is None:
            state = "empty" if name in variables else "not set"
            raise ConfigError(
                f"the variable {name} is {state}. Set it or {name}_FILE, or write ${{{name}:-}} to make it optional."
            )
        return _VARIABLE.sub(substitute, default)

    return _VARIABLE.sub(substitute, text)


def _secret(name: str, path: str) -> str:
    """Returns the value in a secret file.

    No default stands in for a bad one, which could leave the gateway with no key.
    """
    subject = f"the file in {name}_FILE"
    # What does not look like a path is not repeated, because it may be the secret itself.
    if os.path.isabs(path) or path.startswith((".", "~")):
        subject += f" ({path})"
    try:
        value = read_text(Path(os.path.expanduser(path))).strip()
    except ConfigError as error:
        raise ConfigError(f"{subject}: {error}") from None
    # In cmd.exe, `echo "key" > file` writes the quotes too.
    quoted = re.fullmatch(r""""([^"]*)"|'([^']*)'""", value)
    if quoted:
        value = (quoted[1] or quoted[2] or "").strip()
    if not value:
        raise ConfigError(f"{subject} is empty. Put the value in it, or unset {name}_FILE.")
    if value.startswith(f"{name}="):
        raise ConfigError(f"{subject} must hold the value alone. Pass a file of NAME=value lines with --env-file.")
    return value
