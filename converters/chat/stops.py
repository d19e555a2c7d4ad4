"""Applies the stop sequences that the upstream cannot be asked to apply."""

from bisect import bisect_left

from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.wire.chat import MAX_STOPS

MAX_STOP_LENGTH = 1000


class NamedStops(list[str]):
    """Stop sequences for which `StopFilter` reports the one that matched."""


def require_stops_within_limits(stops: list[str], taken: int) -> None:
    """Refuses too many or too long sequences. All after the first `taken` are sought in each piece of the reply."""
    if len(stops) > MAX_STOPS:
        raise InvalidRequest(f"A request may have at most {MAX_STOPS} stop sequences.", param="stop")
    if any(len(stop) > MAX_STOP_LENGTH for stop in stops[taken:]):
        message = (
            f"This model takes {taken} stop sequences. Further ones may have at most {MAX_STOP_LENGTH} characters."
        )
        raise InvalidRequest(message, param="stop")


class StopFilter:
    """Passes text through, holding back only a tail that could still grow into a stop sequence."""

    def __init__(self, stops: list[str]) -> None:
        self.stopped = False
        self.ending: Json = {}
        """What the last piece of the choice says about the match, to a client that must learn of it."""
        self._names_match = isinstance(stops, NamedStops)
        self._stops = sorted(stops)
        self._longest = max(map(len, stops))
        self._held = ""

    def feed(self, text: str) -> str:
        """Returns the part of the text that may be shown now."""
        text = self._held + text
        self._held = ""
        # The sequence that is completed first is the one at which the model would have stopped.
        starts = [(text.find(stop), stop) for stop in self._stops]
        found = [(start + len(stop), start) for start, stop in starts if start >= 0]
        if found:
            self.stopped = True
            end, start = min(found)
            if self._names_match:
                self.ending = {"stop_sequence": text[start:end]}
            return text[:start]
        safe = self._start_of_partial(text)
        self._held = text[safe:]
        return text[:safe]

    def flush(self) -> str:
        held = self._held
        self._held = ""
        return held

    def _start_of_partial(self, text: str) -> int:
        for start in range(max(len(text) - self._longest + 1, 0), len(text)):
            tail = text[start:]
            # In sorted order, the sequences that begin with the tail come straight after it.
            place = bisect_left(self._stops, tail)
            if place < len(self._stops) and self._stops[place].startswith(tail):
                return start
        return len(text)
