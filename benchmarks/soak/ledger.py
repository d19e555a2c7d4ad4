"""Gives every request exactly one outcome."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import orjson

from benchmarks.harness.replies import MALFORMED, Reply
from benchmarks.harness.traffic import Exchange

COMPLETE, ERROR, ERROR_EVENT, LEFT, WRONG = OUTCOMES = ("complete", "error status", "error event", "left", "wrong")
# What an injected fault may become. Any other status is the gateway's own doing.
FAULT_STATUSES = (429, 502, 503, 504)


@dataclass(frozen=True)
class Expectation:
    read: Callable[[bytes], Reply]
    texts: Sequence[str] = ("",)  # any one of these
    call: tuple[str, dict[str, str]] | None = None
    statuses: Sequence[int] = FAULT_STATUSES


class Ledger:
    def __init__(self) -> None:
        self.sent = 0
        self.outcomes: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.statuses: Counter[int] = Counter()
        self.wrong: list[str] = []
        self.shared: list[tuple[float, float, bool]] = []  # when state was written and read, and whether it arrived

    def total(self, *outcomes: str) -> int:
        return sum(counts[outcome] for counts in self.outcomes.values() for outcome in outcomes)

    def enter(self, kind: str, exchange: Exchange, expected: Expectation) -> Reply | None:
        """Returns the reply only if it is complete."""
        try:
            outcome, reply = _classify(exchange, expected)
        except MALFORMED as problem:
            outcome, reply = WRONG, None
            self.wrong.append(f"{kind}: {problem!r}; status {exchange.status}, ending {exchange.body[-300:]!r}")
        self.outcomes[kind][outcome] += 1
        if outcome == ERROR:
            self.statuses[exchange.status] += 1
        return reply


def _classify(exchange: Exchange, expected: Expectation) -> tuple[str, Reply | None]:
    _insist(not exchange.broken, f"the connection failed with {exchange.broken}")
    if exchange.status != 200:
        _insist(exchange.status in expected.statuses, "no injected fault explains the status")
        _insist(orjson.loads(exchange.body)["error"]["message"], "the error has no message")
        return ERROR, None
    reply = expected.read(exchange.body)
    if reply.error:
        _insist(reply.error["message"], "the error has no message")
        _insist(not reply.finish, "it both finished and failed")
        _insist(any(text.startswith(reply.text) for text in expected.texts), "the text so far is not its own")
        return ERROR_EVENT, None
    calls = [(call["name"], orjson.loads(call["arguments"])) for call in reply.calls]
    _insist(reply.text in expected.texts, "the text is incomplete or not its own")
    _insist(calls == ([expected.call] if expected.call else []), "the tool calls are not its own")
    _insist(
        reply.finish == ("tool_calls" if calls else "stop") and reply.terminated, "it ended with no finish or error"
    )
    return COMPLETE, reply


def _insist(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
