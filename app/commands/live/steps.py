"""What the live check asks, and what it accepts for an answer."""

import math
from typing import Any

import orjson

from app.commands.live.client import OUTPUT_TOKENS, Client, Step
from converters.jsonio import Json

_GREETING = [{"role": "user", "content": "Say hello in one short sentence."}]
_PASSWORD = "marmalade"
_DOOR = {"type": "object", "properties": {"door": {"type": "string"}}, "required": ["door"]}
_TOOL = {"name": "get_password", "description": "Looks up the password of a door.", "parameters": _DOOR}
_ANIMAL = {
    "type": "object",
    "properties": {"name": {"type": "string"}, "legs": {"type": "integer"}},
    "required": ["name", "legs"],
    "additionalProperties": False,
}
_YELLOW_SQUARE = (
    "data:image/png;base64,"
    "iVBORw0KGgoAAAANSUhEUgAAAEAAAABACAIAAAAlC+aJAAAATElEQVR42u3PMQkAAAwDsPo33UnoPQjEQNLmtQgICAgICAgICAgICAgI"
    "CAgICAgICAgICAgICAgICAgICAgICAgICAgICAgICAgILAcyl+HSEp61MQAAAABJRU5ErkJggg=="
)
_SHORT_PROMPT_TOKENS = 500
# Some of OpenAI's models count 8,500 tokens for the smallest picture.
_PICTURE_TOKENS = 10_000


class WrongAnswer(Exception):
    """The upstream replied, but not as the step requires. `answer` is what it said, which may be private."""

    def __init__(self, reason: str, answer: object) -> None:
        self.reason = reason
        """Fixed words, which are safe to show."""
        self.answer = answer


async def _text(client: Client) -> None:
    reply = await client.chat(_GREETING)
    _answer(reply)
    _require_counts(reply.get("usage"))


async def _stream(client: Client) -> None:
    chunks = await client.stream(_GREETING)
    choices = [choice for chunk in chunks for choice in chunk.get("choices") or ()]
    text = "".join(choice.get("delta", {}).get("content") or "" for choice in choices)
    endings = [choice["finish_reason"] for choice in choices if choice.get("finish_reason")]
    _require_finished(text, endings[-1] if endings else None)
    _require_counts(next((chunk["usage"] for chunk in reversed(chunks) if chunk.get("usage")), None))


async def _tool_loop(client: Client) -> None:
    """Checks that the model calls a tool and then uses its result, with the thought signature kept in between."""
    messages: list[Json] = [{"role": "user", "content": "Look up the password of the north door, and tell it to me."}]
    tools = [{"type": "function", "function": _TOOL}]
    first = await client.chat(messages, tools=tools, tool_choice="required")
    calls = first["choices"][0]["message"].get("tool_calls")
    if not calls:
        _answer(first)
        raise WrongAnswer("The model did not call the tool.", first["choices"])
    for call in calls:
        function = call["function"]
        if function["name"] != _TOOL["name"] or not isinstance(_object(function["arguments"]).get("door"), str):
            raise WrongAnswer("The call does not fit the tool.", function)
    # Most clients send back only OpenAI's own fields, so the gateway has to supply the signature.
    plain_calls = [{name: call[name] for name in ("id", "type", "function")} for call in calls]
    messages.append({"role": "assistant", "tool_calls": plain_calls})
    messages += [{"role": "tool", "tool_call_id": call["id"], "content": _PASSWORD} for call in calls]
    second = await client.chat(messages, tools=tools)
    was_signed = any("extra_content" in call for call in calls)
    if was_signed and "thought_signature=placeholder" in client.contexts[-1].adjustments.entries():
        raise WrongAnswer("The call's own thought signature was lost or refused.", second["choices"])
    if _PASSWORD not in _answer(second).lower():
        raise WrongAnswer("The answer does not use the tool's result.", second["choices"])


async def _structured_output(client: Client) -> None:
    # The prompt does not mention JSON, so only the schema can bring it about.
    response_format = {"type": "json_schema", "json_schema": {"name": "animal", "strict": True, "schema": _ANIMAL}}
    text = _answer(await client.chat([{"role": "user", "content": "Name an animal."}], response_format=response_format))
    if {name: type(value) for name, value in _object(text).items()} != {"name": str, "legs": int}:
        raise WrongAnswer("The answer is not JSON that fits the schema.", text)


async def _picture(client: Client) -> None:
    question = {"type": "text", "text": "What colour fills this picture? Answer with one basic English word."}
    picture = {"type": "image_url", "image_url": {"url": _YELLOW_SQUARE}}
    text = _answer(await client.chat([{"role": "user", "content": [question, picture]}]))
    if "yellow" not in text.lower():
        raise WrongAnswer("The answer does not name the picture's colour.", text)


async def _embeddings(client: Client) -> None:
    first, second = await client.embed(["A cat sleeps.", "Interest rates rose."])
    if len(first) != len(second) or not (math.hypot(*first) and math.hypot(*second)):
        raise WrongAnswer("The vectors are empty or zero, or differ in length.", [first[:4], second[:4]])
    if first == second:
        raise WrongAnswer("Two different texts got the same vector.", first[:4])


def _answer(reply: Json) -> str:
    """Returns a reply's text, or raises WrongAnswer if it is empty or unfinished."""
    choice = reply["choices"][0]
    text: str = choice["message"].get("content") or ""
    _require_finished(text, choice.get("finish_reason"))
    return text


def _require_finished(text: str, finish_reason: str | None) -> None:
    if finish_reason == "length":
        raise WrongAnswer(f"The model used up its {OUTPUT_TOKENS:,} tokens.", text)
    if finish_reason == "content_filter":
        raise WrongAnswer("The upstream's filter blocked the answer.", text)
    if finish_reason != "stop" or not text.strip():
        raise WrongAnswer("The reply holds no finished text.", {"text": text, "finish_reason": finish_reason})


def _require_counts(usage: Json | None) -> None:
    if not (usage and usage.get("prompt_tokens") and usage.get("completion_tokens")):
        raise WrongAnswer("The reply has no token counts, which cost and limits need.", usage)


def _object(text: str) -> dict[str, Any]:
    """Parses a JSON object. Anything else reads as an empty one."""
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        return {}
    return value if isinstance(value, dict) else {}


CHAT_STEPS = (
    Step("text", _text, (_SHORT_PROMPT_TOKENS,)),
    Step("stream", _stream, (_SHORT_PROMPT_TOKENS,)),
    # The second turn holds the first one's thinking and calls, and a result for each call.
    Step("tool loop", _tool_loop, (_SHORT_PROMPT_TOKENS, _SHORT_PROMPT_TOKENS + 3 * OUTPUT_TOKENS)),
    Step("structured output", _structured_output, (_SHORT_PROMPT_TOKENS,)),
    Step("picture input", _picture, (_PICTURE_TOKENS,)),
)
EMBEDDING_STEP = Step("embeddings", _embeddings, (_SHORT_PROMPT_TOKENS,), output_tokens=0)
