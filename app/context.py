"""What is known about one request as it moves through the gateway."""

import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from app.config.clients import Client
from app.load import RequestMemory, WorkerLoad
from converters.adjustments import Adjustments
from converters.billing.cost import DECIMALS
from converters.billing.estimates import UNKNOWN_SIZE, RequestSize
from converters.billing.usage import Usage
from converters.causes import diagnose
from converters.crashes import Crash
from converters.errors import GatewayError, field_path
from converters.jsonio import Json
from providers.base import Provider

CLIENT_CLOSED_REQUEST = 499
"""The status recorded for work that was given up before its answer, as when the client left. nginx coined it."""
_LONGEST_UNBLANKED_NAME = 2048


@dataclass(frozen=True, slots=True)
class Caller:
    """Who made a request, and which models they may use."""

    name: str = "anonymous"
    scope: str = "anonymous"
    """Whose stored data this caller can reach."""
    client: Client | None = None
    models: tuple[re.Pattern[str], ...] | None = None
    own_key: str | None = field(default=None, repr=False)
    """Sent upstream when the provider has no keys. A client key never is."""

    def may_use(self, model: str, prefixes: tuple[str, ...] = ()) -> bool:
        """Tells whether the caller's list has a model, by its name or with one of its `prefixes` in front."""
        if self.models is None:
            return True
        for pattern in self.models:
            # The entry must spell the prefix out, or `gemini*` would allow every name that `gemini/` can precede.
            spelt_out = [prefix for prefix in prefixes if pattern.pattern.startswith(re.escape(prefix))]
            if any(pattern.fullmatch(prefix + model) for prefix in ("", *spelt_out)):
                return True
        return False


ANONYMOUS = Caller()


@dataclass(frozen=True, slots=True)
class Home:
    """Where a file, cache or batch lives."""

    provider: str
    key: str
    """The fingerprint of the key that made it."""


@dataclass(slots=True)
class Charge:
    """One upstream call that was billed."""

    model: str
    """The target's model, as in `RequestContext.served_model`."""
    usage: Usage
    cost: float | None
    """US dollars at list price, or None if the price is not known. One that a reply shows is rounded."""
    assumed_cost: float = 0
    """What budgets are charged if `cost` is not known."""
    was_answered: bool = True
    """False for a call that was given up before its reply, whose usage is an estimate."""
    cache_saving: float | None = None
    """How many more dollars its cached input would have cost as fresh input. None if it had none, or no price."""

    @property
    def budget_cost(self) -> float:
        return self.assumed_cost if self.cost is None else self.cost


def total_cost(charges: list[Charge]) -> float | None:
    """Adds up the charges. One unknown cost makes the total unknown, since a partial sum would pass for the whole."""
    if len(charges) == 1:
        return charges[0].cost
    total = 0.0
    for charge in charges:
        if charge.cost is None:
            return None
        total += charge.cost
    return round(total, DECIMALS) if charges else None


@dataclass(frozen=True, slots=True)
class Bill:
    """What a piece of work cost, when that becomes known after the request that started it. A batch has one."""

    caller: Caller
    model: str
    charges: list[Charge]

    @property
    def usage(self) -> Usage:
        return sum((charge.usage for charge in self.charges), Usage())

    @property
    def cost(self) -> float | None:
        return total_cost(self.charges)


@dataclass(slots=True)
class UpstreamCall:
    """The record of one attempt. It starts out as abandoned, which stays true if the attempt is cancelled."""

    provider: str
    model: str
    key: str
    started: float
    """Seconds from the request's start."""
    duration: float = 0
    status: int = CLIENT_CLOSED_REQUEST
    error: str | None = "abandoned"
    error_message: str | None = None
    upstream_status: int | None = None
    """The HTTP status that the upstream really sent, if it sent any. `status` is what the gateway made of the call."""
    reason: str | None = "The call was cancelled, because the request had ended."
    cause: str | None = None

    def fail(self, error: GatewayError) -> None:
        """Records that the attempt ended with this error."""
        self.status = error.status
        self.error = error.code
        self.error_message = error.impersonal_message
        self.cause, self.reason = diagnose(error)


class CallWatcher(Protocol):
    """Sees the bodies of a request's upstream calls. An index is a place in `upstream_calls`."""

    def watch(self, provider: Provider) -> Provider: ...

    def call_started(self, index: int) -> None: ...

    def call_failed(self, index: int, error: GatewayError) -> None: ...


def new_request_id() -> str:
    """Returns a unique id that starts with the time, so that the history files and finds it quickly."""
    return f"req_{time.time_ns() // 1_000_000:011x}{os.urandom(7).hex()[:13]}"


@dataclass(slots=True)
class RequestContext:
    """The state of one request. Each layer adds what it learns, and the accounting reads it all at the end."""

    route: str
    share: RequestMemory = field(default_factory=lambda: RequestMemory(WorkerLoad(), 0))
    id: str = field(default_factory=new_request_id)
    trace_id: str | None = None
    """Set while OpenTelemetry follows the request."""
    started: float = field(default_factory=time.monotonic)
    caller: Caller = ANONYMOUS
    adjustments: Adjustments = field(default_factory=Adjustments)
    reply_headers: dict[str, str] = field(default_factory=dict)
    requested_model: str | None = None
    served_model: str | None = None
    provider: str | None = None
    key_label: str | None = None
    home: Home | None = None
    """Set once the request is known to name a file or cache. No other key may then serve it."""
    cache_summary: Json | None = None
    """What the context cache that the request names is known to hold."""
    attempts: int = 0
    retries: int = 0
    """How many of the attempts repeated one that had failed. The others are choices, batches, hops or fallbacks."""
    upstream_calls: list[UpstreamCall] = field(default_factory=list)
    """The records of the attempts, up to a bound."""
    watcher: CallWatcher | None = None
    last_misreading: Crash | None = None
    """Where the latest reply that could not be read failed."""
    usage: Usage = field(default_factory=Usage)
    """Everything that the upstream billed, attempts that were thrown away included."""
    charges: list[Charge] = field(default_factory=list)
    charges_spent: int = 0
    """How many of the charges have been counted as spending. That is done as soon as they are final."""
    has_budget: bool = False
    only_counts_tokens: bool = False
    size: RequestSize = UNKNOWN_SIZE
    """How large the request is. It is measured only if a budget applies."""
    first_output: float | None = None
    """Seconds until the first streamed output. Once it is set, nothing may be tried again."""
    status: int = 200
    error_code: str | None = None
    error_message: str | None = None
    """Only one that cannot quote the request or a reply."""
    error_param: str | None = None
    cause: str | None = None
    """For a request that failed or was filtered: a name from `converters.causes`."""
    reason: str | None = None
    """What happened to such a request, in words that quote neither it nor a reply."""
    finish_reason: str | None = None
    """The upstream's finish or block reason, if it filtered the reply."""

    @property
    def cost(self) -> float | None:
        """What all the calls cost together. None if nothing was billed, or if any call has no known price."""
        return total_cost(self.charges)

    @property
    def is_error(self) -> bool:
        """Whether the totals count the request as an error. A client's leaving is none."""
        return self.status >= 400 and self.status != CLIENT_CLOSED_REQUEST

    @property
    def model_answered(self) -> bool:
        """Whether an upstream has shown that the served model exists. A name that a client made up never does."""
        model = self.served_model
        for call in self.upstream_calls:
            if call.model == model and call.status == 200:
                return True
        return any(charge.model == model and charge.was_answered for charge in self.charges)

    def note_requested_model(self, name: str) -> None:
        """Records the model that the client named. A long name is cut to size only once its keys are blanked."""
        self.requested_model = name[:_LONGEST_UNBLANKED_NAME] or None

    def note_filtered(self, finish_reason: object) -> None:
        """Records that the upstream's filter stopped the prompt or the reply. The request may still end with 200."""
        # The upstream chooses the text, so only a name is kept.
        self.finish_reason = field_path(str(finish_reason)) or "OTHER"
        self.cause = "filtered"
        self.reason = f"The upstream's filter stopped this request ({self.finish_reason})."

    def name_fields_with(self, field_name: Callable[[str], str]) -> None:
        """Makes later adjustments and errors use the client's names for the fields of the chat format."""
        # A copy, because the plan behind `field_name` holds the original, and a cycle would keep the request in memory.
        self.adjustments = self.adjustments.copy()
        self.adjustments.field_name = field_name

    def for_part(self, adjustments: Adjustments) -> "RequestContext":
        """Returns a context for one of many requests inside this one, such as a batch's line. Release its `share`."""
        share = RequestMemory(self.share.load, self.share.limit)
        return RequestContext(self.route, share, self.id, caller=self.caller, adjustments=adjustments)


class ClientLeft(Exception):
    """The client disconnected before it had sent its whole body."""

    pass
