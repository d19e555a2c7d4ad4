"""Pairs each tool result in a history with its call."""

from collections import defaultdict, deque
from dataclasses import dataclass, field

from converters.chat.signatures import record_key
from converters.jsonio import Json

NO_RESULT = "No result was recorded for this call."

RESULT_ROLES = ("tool", "function")


@dataclass
class Pairing:
    """Which message answers each tool call of a history."""

    results: dict[tuple[int, int], int] = field(default_factory=dict)
    """For (message index, position among its calls), the index of the message that answers it."""
    guessed: list[int] = field(default_factory=list)
    """Results whose id matched no call, and that were paired by name or order."""


def pair_results(messages: list[Json]) -> Pairing:
    """Matches tool results to calls by id and, where the ids match nothing, by name or order."""
    pairing = Pairing()
    # For each id, its unanswered calls, last first.
    waiting: dict[str, list[tuple[int, int]]] = {}
    # A round is a run of assistant `turns` that make calls, and the `strays` after it: results that match no id.
    rounds: list[tuple[list[int], list[int]]] = []
    turns: list[int] = []
    strays: list[int] = []
    answered_since_call = True
    for index, message in enumerate(messages):
        role = message["role"]
        if role in RESULT_ROLES:
            answered_since_call = True
            unanswered = waiting.get(_identity(message.get("tool_call_id")))
            if unanswered:
                pairing.results[unanswered.pop()] = index
            elif unanswered is None and rounds:
                strays.append(index)
        elif role == "assistant" and message.get("tool_calls"):
            calls = message["tool_calls"]
            if answered_since_call:
                turns = []
                strays = []
                rounds.append((turns, strays))
            answered_since_call = False
            turns.append(index)
            for position in range(len(calls) - 1, -1, -1):
                identity = _identity(calls[position].get("id"))
                same_id = waiting.get(identity)
                if same_id and same_id[0][0] == index:
                    same_id.append((index, position))
                elif identity:
                    # An id that comes round again belongs to the newer call.
                    waiting[identity] = [(index, position)]
    for turns, strays in rounds:
        if strays:
            made = [(turn, position) for turn in turns for position in range(len(messages[turn]["tool_calls"]))]
            _pair_strays(messages, [call for call in made if call not in pairing.results], strays, pairing)
    return pairing


def _identity(call_id: str | None) -> str:
    """Returns the id to match by: the core of one that the gateway made, which clients may alter, or the whole."""
    return record_key(call_id) or call_id or ""


def _pair_strays(messages: list[Json], calls: list[tuple[int, int]], strays: list[int], pairing: Pairing) -> None:
    """Pairs results whose ids match no call with the unanswered calls, by name and then by order.

    It does so only if there are equally many, which shows that the ids were rewritten or never given. Otherwise a guess
    could mislead.
    """
    if len(calls) != len(strays):
        return
    by_name: dict[str | None, deque[int]] = defaultdict(deque)
    for stray in strays:
        by_name[messages[stray].get("name")].append(stray)
    for index, position in calls:
        call = messages[index]["tool_calls"][position]
        name = (call.get("function") or call.get("custom") or {}).get("name")
        candidates = by_name[name] or by_name[None]
        if candidates:
            stray = candidates.popleft()
            pairing.results[index, position] = stray
            if messages[stray].get("tool_call_id"):
                pairing.guessed.append(stray)


def orphan_heading(result: Json) -> str:
    """Returns the line that introduces a result that answers no call, when it is sent as text."""
    source = result.get("name") or result.get("tool_call_id") or "a tool"
    outcome = "error" if result.get("is_error") is True else "result"
    return f"Tool {outcome} ({source}):\n"
