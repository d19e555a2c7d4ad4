"""Estimates what a request will cost, before it is sent."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from converters.billing.prices import Price
from converters.billing.tokens import rough_tokens
from converters.jsonio import Json

USUAL_OUTPUT_TOKENS = 2000
"""The output that is assumed until real requests have shown better."""
_FRAMING_TOKENS = 16
_MEDIA_CHARACTERS = 4000
_OPAQUE_LENGTH = 200
_MOST_CHOICES = 128
_NEWEST_WEIGHT = 0.25
_MOST_KINDS = 4096


class RequestSize(NamedTuple):
    """How much a request holds, and how many answers it asks for."""

    characters: int
    choices: int = 1

    @classmethod
    def of(cls, request: Json) -> "RequestSize":
        """Measures a request in any format. It need not have been validated."""
        choices = request.get("n") or _candidate_count(request)
        if not isinstance(choices, int) or not 1 <= choices <= _MOST_CHOICES:
            choices = 1
        return cls(_text_length(request), choices)

    def split_into(self, prompts: int) -> "RequestSize":
        """Returns the size of a request that holds several prompts, each of which is answered by itself."""
        return RequestSize(self.characters // prompts, self.choices * prompts)


UNKNOWN_SIZE = RequestSize(0)


class _Average(NamedTuple):
    cost: float
    input_cost: float
    """What the input alone would have cost at list price, judged by its size."""


class CostEstimator:
    """Learns what each kind of request really costs, and scales that by the size of the next one.

    A request's `max_tokens` plays no part: clients set it far above what they use.
    """

    def __init__(self) -> None:
        self._averages: dict[Hashable, _Average] = {}

    def estimate(self, kinds: Sequence[Hashable], size: RequestSize, price: Price) -> float:
        """Returns the likely cost in dollars. `kinds` are the groups that the request belongs to, narrowest first."""
        input_cost = _input_cost(size, price)
        average = next((self._averages[kind] for kind in kinds if kind in self._averages), None)
        if average is None:
            output_rate = price.image_output or price.audio_output or price.output or 0
            return size.choices * (input_cost + USUAL_OUTPUT_TOKENS * output_rate / 1e6)
        growth = input_cost - average.input_cost
        if growth < 0:
            # Caching makes input cheaper than its size suggests, so less input also saves less.
            growth *= min(average.cost / average.input_cost, 1)
        return size.choices * (average.cost + growth)

    def observe(self, kinds: Sequence[Hashable], size: RequestSize, price: Price, cost: float) -> None:
        """Learns from a request whose real cost is known."""
        newest = _Average(cost / size.choices, _input_cost(size, price))
        for kind in kinds:
            earlier = self._averages.pop(kind, newest)
            self._averages[kind] = _Average(
                _moved(earlier.cost, newest.cost), _moved(earlier.input_cost, newest.input_cost)
            )
        while len(self._averages) > _MOST_KINDS:
            del self._averages[next(iter(self._averages))]


def _candidate_count(request: Json) -> Any:
    config = request.get("generationConfig") or request.get("generation_config")
    if not isinstance(config, dict):
        return None
    return config.get("candidateCount") or config.get("candidate_count")


def _moved(average: float, newest: float) -> float:
    return average + (newest - average) * _NEWEST_WEIGHT


def _input_cost(size: RequestSize, price: Price) -> float:
    return (rough_tokens(size.characters) + _FRAMING_TOKENS) * price.input / 1e6


def _text_length(request: Json) -> int:
    """Counts a request's characters. Base64, such as a picture, costs far less than its length, so it is capped."""
    length = 0
    values: list[Any] = [request]
    for value in values:  # It grows as it is read.
        if type(value) is dict:
            values += value.values()
        elif type(value) is list:
            values += value
        elif type(value) is not str:
            length += 4  # A number, which may be a token.
        elif len(value) > _MEDIA_CHARACTERS and _is_opaque(value[-_OPAQUE_LENGTH:]):
            length += _MEDIA_CHARACTERS
        else:
            length += len(value)
    return length


def _is_opaque(text: str) -> bool:
    """Whether this looks like base64: only its letters, in both cases."""
    letters = text.rstrip("=").translate({ord(mark): None for mark in "+/-_"})
    return letters.isascii() and letters.isalnum() and not letters.islower()
