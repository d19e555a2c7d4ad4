"""The record of every change that the gateway makes to a request."""

import re
from collections.abc import Callable, Container, Mapping
from typing import Any

from converters.errors import InvalidRequest, field_path

_DROPPED = "dropped"
_HEADER_LIMIT = 1000
_ENTRY_LIMIT = 100
_UNSAFE = re.compile(r"[^A-Za-z0-9_.\[\]$=:/-]")


class Adjustments:
    """The changes made to one request, as an ordered set of `field=action` entries."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], None] = {}
        self.field_name: Callable[[str], str] = str
        """Gives the client's name for a field, when the request reached the translation in another format."""

    def __len__(self) -> int:
        return len(self._entries)

    def entries(self) -> list[str]:
        return [f"{field}={action}" for field, action in self._entries]

    def note(self, field: str, action: str) -> None:
        """Records an action on a field. `explanations` has the words for each action."""
        self._entries[self.field_name(field), action] = None

    def drop(self, field: str) -> None:
        """Records that a field which could have changed the answer was not sent."""
        self.note(field, _DROPPED)

    def drop_others(
        self, fields: Mapping[str, Any], used: Container[str], harmless: Container[str] = (), prefix: str = ""
    ) -> None:
        """Records each field that has a value and is not in `used`.

        One in `harmless` cannot change the answer, so it is `unused`. Any other is `dropped`.
        """
        for name, value in fields.items():
            if name not in used and value not in (None, [], {}):
                self.note(prefix + name, "unused" if name in harmless else _DROPPED)

    def extend(self, other: "Adjustments") -> None:
        for field, action in other._entries:
            self.note(field, action)

    def copy(self) -> "Adjustments":
        copied = Adjustments()
        copied._entries = self._entries.copy()
        copied.field_name = self.field_name
        return copied

    def refuse_dropped(self) -> None:
        """Raises `InvalidRequest` if any field was dropped, as `strict: true` asks."""
        dropped = [field for field, action in self._entries if action == _DROPPED]
        if dropped:
            listed = ", ".join(dropped[:20])
            message = f"The gateway runs with 'strict: true', and this model cannot take: {listed}."
            free_text = None if all(map(field_path, dropped[:20])) else listed
            raise InvalidRequest(message, param=dropped[0], code="unsupported_parameter", quoting=free_text)

    def header(self) -> str:
        """Returns the value of `x-gateway-adjustments`: a bounded ASCII list, with dropped fields first.

        Field names come from clients, so they are never passed on as they are.
        """
        shown: list[str] = []
        room = _HEADER_LIMIT
        # A long history of repairs must not push a dropped field out of sight.
        for field, action in sorted(self._entries, key=lambda entry: entry[1] != _DROPPED):
            entry = _UNSAFE.sub("?", f"{field[:_ENTRY_LIMIT]}={action[:_ENTRY_LIMIT]}")
            room -= len(entry) + 2
            if room < 0:
                return ", ".join([*shown, f"+{len(self) - len(shown)} more"])
            shown.append(entry)
        return ", ".join(shown)
