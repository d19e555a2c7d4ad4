"""Model names with wildcards."""

import re


def is_pattern(name: str) -> bool:
    """Tells whether a model name has the wildcards `*` or `?`."""
    return "*" in name or "?" in name


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Turns a name with wildcards into a regular expression, in which each `*` is a group."""
    return re.compile(re.escape(pattern).replace(r"\*", "(.*)").replace(r"\?", "."), re.DOTALL)
