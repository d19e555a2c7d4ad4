"""Admits each unit of work to the worker, and records it when it ends: metrics, history, usage and the log line.

A unit of work need not be an HTTP request. It may be a turn on a socket, a background response or settling a batch:

    with accounting.track("my_route") as work:
        work.admit()
        await dispatcher.run(work.context, ...)
"""

import asyncio
import time
from dataclasses import dataclass
from types import TracebackType

from app.config.schema import ServerConfig
from app.context import CLIENT_CLOSED_REQUEST, RequestContext
from app.journal.capture import Capture
from app.journal.recorder import Recorder
from app.load import RequestMemory, WorkerLoad
from app.registry import MAX_NAME_LENGTH
from app.secrets import Secrets
from app.telemetry.bugs import log_bug
from app.telemetry.log import log_request, request_fields
from app.telemetry.metrics import Metrics
from app.telemetry.tracing import current_trace_id
from app.usage.ledger import Ledger
from converters.causes import CAUSES, diagnose
from converters.errors import GatewayError, GatewayUnavailable

_MALFORMED_STATUSES = (400, 413)


@dataclass
class Accounting:
    """Counts the work that runs under one config, and writes each ended unit to every place that keeps a record."""

    settings: ServerConfig
    load: WorkerLoad
    metrics: Metrics
    ledger: Ledger
    secrets: Secrets
    recorder: Recorder | None = None
    """None when the history is switched off."""
    in_flight: int = 0
    """The work that began under this config. After a reload, `load` also counts that of earlier ones."""

    @property
    def captures_bodies(self) -> bool:
        """Whether the history keeps bodies too (`console.capture_bodies`)."""
        return self.recorder is not None and self.recorder.captures_bodies

    def track(self, route: str, may_name_model: bool = True) -> "Work":
        """Returns a new unit of work, which a `with` block counts and then records under the name `route`.

        With `may_name_model`, work that was too malformed to name its model still counts in the usage reports.
        """
        context = self.untracked_context(route)
        context.trace_id = current_trace_id()
        return Work(self, context, may_name_model)

    def untracked_context(self, route: str) -> RequestContext:
        """Returns a context for work that is neither counted nor recorded, such as a health probe."""
        return RequestContext(route, RequestMemory(self.load, self.settings.max_bytes_in_flight))

    def check_capacity(self) -> None:
        """Raises a 503 if the worker has more work than `server.max_in_flight`, the caller's own included."""
        if self.load.requests > self.settings.max_in_flight:
            limit = f"{self.settings.max_in_flight} requests in flight (server.max_in_flight)"
            raise GatewayUnavailable(f"The gateway is at its limit of {limit}.", retry_after=1)

    def scrub(self, error: GatewayError, context: RequestContext) -> None:
        """Blanks the gateway's keys and the caller's own in an error, before it is sent or recorded."""
        error.scrub([*self.secrets.keys, context.caller.own_key or ""])

    def begin(self) -> None:
        """Adds one unit to the load. `Work` calls this on entering its block."""
        self.in_flight += 1
        self.load.requests += 1
        self.metrics.count_in_flight(1)

    def end(self, work: "Work") -> None:
        """Takes one unit off the load, and records it. `Work` calls this on leaving its block."""
        context = work.context
        self.in_flight -= 1
        self.load.requests -= 1
        self.load.served += 1
        self.metrics.count_in_flight(-1)
        context.share.release()

        duration = time.monotonic() - context.started
        self._blank_keys(context)
        self.metrics.count_request(context, duration)
        fields = request_fields(context, duration)
        if context.adjustments:
            fields["adjustments"] = self.secrets.blank(fields["adjustments"], context.caller.own_key)
        if self.recorder:
            self.recorder.record(context, fields, work.capture)
        if work.counts_as_usage:
            self.ledger.record(context, duration)
        elif context.is_error:
            self.ledger.record_other_error(context)
        if not log_request(fields):
            self.metrics.dropped_log_lines.inc()

    def _blank_keys(self, context: RequestContext) -> None:
        """Blanks keys in all the text that a client or an upstream chose. Every record is made from what is left."""
        own_key = context.caller.own_key

        def blank(text: str | None) -> str | None:
            return text and self.secrets.blank(text, own_key)

        if context.requested_model:
            context.requested_model = self.secrets.blank(context.requested_model, own_key)[:MAX_NAME_LENGTH]
        context.served_model = blank(context.served_model)
        for charge in context.charges:
            charge.model = self.secrets.blank(charge.model, own_key)
        for call in context.upstream_calls:
            call.model = self.secrets.blank(call.model, own_key)
            if call.error:
                call.error = blank(call.error)
                call.reason = blank(call.reason)
                call.error_message = blank(call.error_message)
        context.reason = blank(context.reason)
        if context.error_code:
            context.error_code = blank(context.error_code)
            context.error_message = blank(context.error_message)
            context.error_param = blank(context.error_param)


class Work:
    """One unit of work. It counts as in flight inside its `with` block, and is recorded once when the block ends.

    An exception that leaves the block is recorded as the outcome, and is raised on. Leaving never awaits, so a
    cancelled task is recorded too.
    """

    __slots__ = ("_accounting", "_may_name_model", "capture", "context")

    def __init__(self, accounting: Accounting, context: RequestContext, may_name_model: bool) -> None:
        self.context = context
        self.capture: Capture | None = None
        self._accounting = accounting
        self._may_name_model = may_name_model

    def __enter__(self) -> "Work":
        self._accounting.begin()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            # A failure that is already noted is the cause, and this exception only followed from it.
            if error is not None and self.context.error_code is None:
                self._note_exception(error)
        finally:
            self._accounting.end(self)

    def admit(self) -> None:
        """Raises a 503 if the worker is full. Work that cannot be refused, such as settling a batch, skips this."""
        self._accounting.check_capacity()

    def capture_bodies(self, presented_key: str = "") -> Capture | None:
        """Starts to keep this work's bodies for the history, if the config asks for that and there is room."""
        recorder = self._accounting.recorder
        if recorder and recorder.captures_bodies and not self.capture:
            self.capture = recorder.start_capture(self.context.id, presented_key)
            self.context.watcher = self.capture
        return self.capture

    @property
    def counts_as_usage(self) -> bool:
        """Whether the usage reports count this work. Listings and callers without a valid key are left out."""
        if self.context.requested_model or self.context.charges:
            return True
        return self._may_name_model and self.context.status in _MALFORMED_STATUSES

    def _note_exception(self, error: BaseException) -> None:
        if isinstance(error, asyncio.CancelledError):
            note_departure(self.context, "cancelled")
        elif isinstance(error, GatewayError):
            self._accounting.scrub(error, self.context)
            note_failure(self.context, error, self.capture)
        else:
            note_failure(self.context, log_bug(error, self.context.id), self.capture)


def note_departure(context: RequestContext, code: str) -> None:
    """Makes it the recorded outcome of work that nobody waited for its end."""
    context.status = CLIENT_CLOSED_REQUEST
    context.error_code = code
    context.cause = "client_left"
    context.reason = CAUSES["client_left"].title


def note_failure(context: RequestContext, error: GatewayError, capture: Capture | None = None) -> None:
    """Makes a scrubbed error the recorded outcome of work that handles the error itself, as by sending it on."""
    context.status = error.status
    context.error_code = error.code
    context.error_message = error.impersonal_message
    context.error_param = error.param
    context.cause, context.reason = diagnose(error)
    if capture:
        capture.failed(error)
