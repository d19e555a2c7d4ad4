"""Upstream I/O. Each provider speaks one wire format, behind the Protocol in `base`."""
