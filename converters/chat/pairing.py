"""Pairs each tool result in a history with its call."""

from collections import defaultdict, deque
from dataclasses import dataclass, field

from converters.chat.signatures import record_key
from converters.jsonio import Json

NO_RESULT = "No result was recorded for this call."

RESULT_ROLES = ("tool", "function")


@dataclass
class Pairing:
    results: dict[tuple[int, int], int] = field(default_factory=dict)
    """For (message index, position among its calls), the index of the message that answers it."""
    guessed: list[int] = field(default_factory=list)
    """Results whose id matched no call, and that were paired by name or order."""


def pair_results(messages: list[Json]) -> Pairing:
    pairing = Pairing()
    # For each id, its unanswered calls, last first.
    waiting: dict[str, list[tuple[int, int]]] = {}
    # The assistant turns that made calls since the last result, and the results that follow them and match no id.
    rounds: list[tuple[list[int], list[int]]] = []
    answered_since_call = True
    for index, message in enumerate(messages):
        role = message["role"]
        if role in RESULT_ROLES:
            answered_since_call = True
            unanswered = waiting.get(_identity(message.get("tool_call_id")))
            if unanswered:
                pairing.results[unanswered.pop()] = index
            elif unanswered is None and rounds:
                rounds[-1][1].append(index)
        elif role == "assistant" and (calls := message.get("tool_calls")):
            if answered_since_call:
                rounds.append(([], []))
            answered_since_call = False
            rounds[-1][0].append(index)
            for position in range(len(calls) - 1, -1, -1):
                identity = _identity(calls[position].get("id"))
                namesakes = waiting.get(identity)
                if namesakes and namesakes[0][0] == index:
                    namesakes.append((index, position))
                elif identity:
                    # An id that comes round again belongs to the newer call.
                    waiting[identity] = [(index, position)]
    for turns, strays in rounds:
        if strays:
            made = [(turn, position) for turn in turns for position in range(len(messages[turn]["tool_calls"]))]
            _pair_strays(messages, [call for call in made if call not in pairing.results], strays, pairing)
    return pairing


def _identity(call_id: str | None) -> str:
    return record_key(call_id) or call_id or ""


def _pair_strays(messages: list[Json], calls: list[tuple[int, int]], strays: list[int], pairing: Pairing) -> None:
    """With as many strays as open calls, the ids were rewritten or never given. Otherwise a guess could mislead."""
    if len(calls) != len(strays):
        return
    by_name: dict[str | None, deque[int]] = defaultdict(deque)
    for stray in strays:
        by_name[messages[stray].get("name")].append(stray)
    for index, position in calls:
        call = messages[index]["tool_calls"][position]
        name = (call.get("function") or call.get("custom") or {}).get("name")
        if candidates := by_name[name] or by_name[None]:
            stray = pairing.results[index, position] = candidates.popleft()
            if messages[stray].get("tool_call_id"):
                pairing.guessed.append(stray)


def orphan_heading(result: Json) -> str:
    """What introduces a result that answers no call."""
    source = result.get("name") or result.get("tool_call_id") or "a tool"
    return f"Tool {'error' if result.get('is_error') is True else 'result'} ({source}):\n"
