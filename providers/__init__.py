"""Upstream I/O. Each provider speaks one wire format, behind the Protocol in `base`."""

from converters import _moved  # noqa: F401  It makes the old imports work.
