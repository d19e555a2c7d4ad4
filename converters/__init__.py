"""Wire types, model profiles, the error tree and every translation. Nothing here does I/O."""

from converters import _moved  # noqa: F401  It makes the old imports work.
