"""Limits the visible answer alone. Gemini's own cap counts thinking too, so a small one leaves no answer at all."""

from converters.jsonio import Json

THINKING_ROOM = 8192
_MOST_TOKENS_PER_CALL = 65536
_BYTES_PER_TOKEN = 4
_MOST_BYTES_PER_TOKEN = 16


def make_room_for_thinking(config: Json) -> int | None:
    """Raises the cap in a `generationConfig`, and returns the one that the gateway has to apply."""
    cap: int | None = config.get("maxOutputTokens")
    if cap is None or cap + THINKING_ROOM > _MOST_TOKENS_PER_CALL:
        return None
    config["maxOutputTokens"] = cap + THINKING_ROOM
    return cap


class AnswerCap:
    """Cuts a reply's visible text at a number of tokens.

    Gemini counts tokens only for each event, so the event that crosses the cap is cut in proportion.
    """

    def __init__(self, tokens: int) -> None:
        self.reached = False
        self._cap = tokens
        self._bytes = 0
        self._tokens = 0.0

    def apply(self, parts: list[Json], counted: int | None) -> list[Json]:
        """Returns the parts that fit. `counted` is Gemini's count of visible tokens, these parts included."""
        size = sum(len(part["text"].encode()) for part in parts if _is_answer(part))
        earlier_tokens = self._tokens
        self._bytes += size
        self._tokens = max(self._count(counted), earlier_tokens)
        # A call is never cut, and the count does not say how much of it is the call's.
        if not size or self._tokens <= self._cap or any("functionCall" in part for part in parts):
            return parts
        self.reached = True
        room = self._cap - earlier_tokens
        if room <= 0:
            return _first_bytes(parts, 0)
        return _first_bytes(parts, round(size * room / (self._tokens - earlier_tokens)))

    def _count(self, counted: int | None) -> float:
        """Returns Gemini's count, or an estimate where that is missing or cannot be the count of this text."""
        if counted and self._bytes / _MOST_BYTES_PER_TOKEN <= counted <= self._bytes:
            return counted
        return self._bytes / _BYTES_PER_TOKEN


def _is_answer(part: Json) -> bool:
    return "text" in part and not part.get("thought")


def _first_bytes(parts: list[Json], room: int) -> list[Json]:
    """Returns the parts up to the point where their answer text has filled `room` bytes."""
    kept = []
    for part in parts:
        if not _is_answer(part):
            kept.append(part)
            continue
        encoded = part["text"].encode()
        kept.append({"text": encoded[:room].decode(errors="ignore")})
        room -= len(encoded)
        if room <= 0:
            break
    return kept
