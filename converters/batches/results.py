"""Translates Gemini's results for a line into a line of OpenAI's output file or error file."""

import hashlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from converters import upstream_errors
from converters.adjustments import Adjustments
from converters.batches.matching import Match
from converters.batches.notes import chat_plan, response_plan
from converters.billing.cost import DECIMALS, show_cost
from converters.billing.receipt import Receipt
from converters.billing.usage import Usage
from converters.chat.completion import Completion, as_chunk, whole_choice
from converters.chat.signatures import derived_call_id, record_key
from converters.errors import GatewayError, UpstreamError, reading_reply
from converters.jsonio import Json, dumps
from converters.openai_to_gemini.embeddings import embedding_list, read_vectors
from converters.openai_to_gemini.reply import ChoiceReader
from converters.responses.echo import DEFAULT_SAMPLING
from converters.responses.reply import ResponseBuilder
from converters.state.envelope import CallRecords
from converters.state.origins import signed_in_reply
from converters.state.restoring import GEMINI

_HTTP_STATUSES = {3: 400, 4: 504, 5: 404, 7: 403, 8: 429, 9: 400, 11: 400, 14: 503, 16: 401}
"""By gRPC code."""
_NO_RESULT = {
    "completed": ("result_missing", "Gemini finished the batch, but gave no result for this request."),
    "cancelled": ("batch_cancelled", "The batch was cancelled before this request had a result."),
    "expired": ("batch_expired", "The batch expired before this request had a result."),
    "failed": ("batch_failed", "The batch failed before this request had a result."),
}


@dataclass(slots=True)
class Outcome:
    """One translated result line, with what it cost."""

    line: bytes = b""
    succeeded: bool = False
    has_result: bool = False
    usage: Usage = field(default_factory=Usage)
    """What Gemini billed. A line that failed may have some."""
    cost: float | None = 0
    records: CallRecords = field(default_factory=dict)
    """What must be stored before the line is sent, so that its calls can be continued."""
    assumed_cost: float = 0
    """What budgets are charged if `cost` is not known."""


@dataclass
class Totals:
    """The counts, file sizes, usage and cost of a batch, summed over its outcomes."""

    completed: int = 0
    failed: int = 0
    output_bytes: int = 0
    error_bytes: int = 0
    has_results: bool = False
    cost: float = 0
    priced: Usage = field(default_factory=Usage)
    unpriced: Usage | None = None
    assumed_cost: float = 0

    def add(self, outcome: Outcome) -> None:
        self.has_results |= outcome.has_result
        if outcome.succeeded:
            self.completed += 1
            self.output_bytes += len(outcome.line)
        else:
            self.failed += 1
            self.error_bytes += len(outcome.line)
        if outcome.cost is None:
            self.unpriced = (self.unpriced or Usage()) + outcome.usage
            self.assumed_cost += outcome.assumed_cost
        else:
            self.priced += outcome.usage
            self.cost += outcome.cost


@dataclass(frozen=True)
class ResultWriter:
    """Translates the results of one batch, line by line.

    Nothing here is random or reads the clock, so a file is the same each time that it is read.
    """

    batch_id: str
    model: str
    created: int
    ending: str
    """The status in which the batch ended."""
    price: Callable[[Usage, Receipt], float | None]
    key: str = field(repr=False)
    """The provider key, which Gemini's errors can quote."""
    tracks_origins: bool = False
    """Whether each signature is to be noted as Gemini's, for a gateway that also serves Vertex."""
    assumed_price: Callable[[Usage, Receipt], float] = lambda usage, receipt: 0
    """What budgets are charged for a result of which `price` knows nothing."""

    def write(self, match: Match) -> Outcome:
        """Returns the outcome of one line. A result that is an error, or is unreadable, becomes an error line."""
        token = hashlib.sha256(f"{self.batch_id}:{match.place}".encode()).hexdigest()[:32]
        outcome = Outcome(has_result=any(match.results))
        adjustments = Adjustments()
        answer: tuple[int, Json] | None
        try:
            with reading_reply():
                answer = self._answer(match, token, outcome, adjustments)
        except GatewayError as error:
            error.scrub([self.key])
            answer = (error.status, error.for_openai())
        line: Json = {"id": f"batch_req_{token}", "custom_id": match.note["id"], "response": None, "error": None}
        if answer is None:
            code, message = _NO_RESULT[self.ending]
            line["error"] = {"code": code, "message": message}
        else:
            status, body = answer
            outcome.succeeded = status == 200
            line["response"] = {"status_code": status, "request_id": f"req_{token[:24]}", "body": body}
            listed = ", ".join(filter(None, [match.note.get("adjustments"), adjustments.header()]))
            if listed:
                line["response"]["headers"] = {"x-gateway-adjustments": listed}
        outcome.line = dumps(line) + b"\n"
        return outcome

    def _answer(self, match: Match, token: str, outcome: Outcome, adjustments: Adjustments) -> tuple[int, Json] | None:
        """Returns the status and body that the request would have had online, or None if a result is missing."""
        note = match.note
        if "refusal" in note:
            return note["refusal"]
        replies = [result["response"] for result in match.results if result and result.get("response")]
        for reply in replies:
            self._bill(match, reply, outcome, adjustments)
        for result in filter(None, match.results):
            if not result.get("response"):
                raise _failure(result.get("error") or result.get("status"))
        if len(replies) < note["calls"]:
            return None
        if "embedding" in note:
            return 200, show_cost(self._vectors(match, replies, outcome), outcome.cost)
        completion = self._completion(match, replies, token, outcome, adjustments)
        if "response" in note:
            body = self._response(match, completion, token, outcome, adjustments)
        else:
            body = show_cost(completion, outcome.cost)
        # Added after the body is built. A response would carry them, and the file would then depend on the config.
        if self.tracks_origins:
            outcome.records |= {key: {"issuer": GEMINI} for key, _ in signed_in_reply(replies)}
        return 200, body

    def _bill(self, match: Match, reply: Json, outcome: Outcome, adjustments: Adjustments) -> None:
        """Adds one reply's usage and cost to the outcome."""
        receipt = Receipt.of_gemini(reply)
        usage = receipt.gemini_usage()
        if "embedding" in match.note and not usage.prompt:
            adjustments.note("usage", "estimated")
            usage.prompt = match.note["embedding"]["tokens"]
        outcome.usage += usage
        if not (usage.total or receipt.has_answer):
            return
        cost = self.price(usage, receipt)
        outcome.assumed_cost += self.assumed_price(usage, receipt) if cost is None else cost
        if outcome.cost is not None:
            outcome.cost = None if cost is None else round(outcome.cost + cost, DECIMALS)

    def _vectors(self, match: Match, replies: list[Json], outcome: Outcome) -> Json:
        settings = match.note["embedding"]
        asked = {"requests": [{"outputDimensionality": settings.get("dimensions")}] * len(replies)}
        given = {"embeddings": [reply["embedding"] for reply in replies]}
        return embedding_list(read_vectors(given, asked, settings["base64"]), self.model, outcome.usage.prompt)

    def _completion(
        self, match: Match, replies: list[Json], token: str, outcome: Outcome, adjustments: Adjustments
    ) -> Json:
        plan = chat_plan(match.note)
        completion = Completion(self.model, f"chatcmpl-{token[:24]}", self.created)
        call_ids = (derived_call_id(f"{token}:{number}".encode()) for number in itertools.count())
        choices = []
        for index, reply in enumerate(replies):
            reader = ChoiceReader(plan, index, call_ids.__next__)
            choices.append(whole_choice(reader.feed(reply) + reader.finish()))
            reader.report(adjustments)
            outcome.records |= {key: record | {"issuer": GEMINI} for key, record in reader.take_records().items()}
            completion.model = str(reader.model or completion.model).removeprefix("models/")
        return completion.whole(choices, outcome.usage)

    def _response(self, match: Match, completion: Json, token: str, outcome: Outcome, adjustments: Adjustments) -> Json:
        plan = response_plan(match.note)
        # A call that the gateway named has its signature carried beside it already.
        plan.transcript.baggage.to_carry = {key: kept for key, kept in outcome.records.items() if not record_key(key)}
        builder = ResponseBuilder(plan, stored=False, token=token)
        builder.cost = outcome.cost
        builder.feed(as_chunk(completion))
        builder.finish()
        builder.report(adjustments)
        # A result must be the same at every download, so it holds no time of reading.
        times = {name: self.created for name in ("created_at", "completed_at") if builder.response[name]}
        # Notes of version 0.1.0 lack the defaults, and their results keep the null that they have always shown.
        sampling = {name: plan.request.get(name) for name in DEFAULT_SAMPLING}
        return builder.response | times | sampling


def _failure(status: Any) -> GatewayError:
    """Translates the status of a failed result, whose code may be HTTP's or gRPC's."""
    if not status:
        return UpstreamError("Gemini's result holds neither a response nor an error.")
    code = status.get("code") if isinstance(status, dict) else None
    if isinstance(code, int) and code >= 400:
        return upstream_errors.from_json(status, code)
    return upstream_errors.from_json(status, _HTTP_STATUSES.get(code or 0, 500))
