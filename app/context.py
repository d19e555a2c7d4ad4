"""What is known about one request as it moves through the gateway."""

import os
import time
from dataclasses import dataclass, field

from app.access import Caller
from converters.adjustments import Adjustments
from converters.usage import Usage


@dataclass(slots=True)
class RequestContext:
    route: str
    id: str = field(default_factory=lambda: "req_" + os.urandom(12).hex())
    started: float = field(default_factory=time.monotonic)
    caller: Caller = field(default_factory=Caller)
    adjustments: Adjustments = field(default_factory=Adjustments)
    reply_headers: dict[str, str] = field(default_factory=dict)
    requested_model: str | None = None
    served_model: str | None = None
    provider: str | None = None
    key_label: str | None = None
    attempts: int = 0
    usage: Usage = field(default_factory=Usage)
    """Everything that the upstream billed, attempts that were thrown away included."""
    first_output: float | None = None
    """Seconds until the first streamed output. Once it is set, nothing may be tried again."""
    status: int = 200
    error_code: str | None = None
