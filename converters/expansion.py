"""Bounds how large a request grows as its links, ids and references are replaced by what they stand for.

A short reference can be repeated, and can stand for megabytes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from converters.errors import GatewayError, TooLarge
from converters.jsonio.pieces import request_size


@dataclass
class ExpansionLimit:
    """Counts what the gateway adds to one request, and refuses to let the total pass the limit."""

    limit: float = math.inf
    """`server.max_body_bytes`."""
    request: Any = None
    """It is measured only if something is added, which most requests never need."""
    on_growth: Callable[[int], None] | None = None
    """Is told the total that has been added, and may refuse it."""
    added: int = 0
    _own_size: int | None = None

    @property
    def size(self) -> int:
        """The bytes of the request, with all that has been added."""
        if self._own_size is None:
            self._own_size = 0 if self.request is None else request_size(self.request)
        return self._own_size + self.added

    def copy(self) -> "ExpansionLimit":
        return ExpansionLimit(self.limit, self.request, self.on_growth, self.added, self._own_size)

    def add(self, size: int, what: str, param: str, refusal: type[GatewayError] = TooLarge) -> None:
        """Counts `size` more bytes, or raises `refusal` if they do not fit. `what` names them in the error."""
        if not size:
            return
        if self.size + size > self.limit:
            message = f"With {what}, the request is larger than {self.limit} bytes (server.max_body_bytes)."
            raise refusal(message, param=param)
        if self.on_growth:
            self.on_growth(self.added + size)
        self.added += size
