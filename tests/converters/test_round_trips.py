"""Translating there and back keeps the meaning."""

import json

from hypothesis import given
from hypothesis import strategies as st

from converters.billing.usage import Usage
from converters.chat.completion import Completion, whole_choice
from converters.chat.signatures import PLACEHOLDER
from converters.gemini_to_openai.reply import CandidateReader
from converters.gemini_to_openai.request import OpenAIPlan
from converters.jsonio import dumps_text
from tests.support import translation as h
from tests.support.replies import call, event
from tests.support.strategies import conversations, reply_parts

SCHEMA = {"type": "object", "properties": {"b": {"type": "string"}, "a": {"type": "integer"}}, "required": ["b"]}
COUNTS = {"promptTokenCount": 8, "candidatesTokenCount": 3, "thoughtsTokenCount": 2, "totalTokenCount": 13}
ENDINGS = {"STOP": "stop", "MAX_TOKENS": "length", "SAFETY": "content_filter"}


def as_messages(conversation):
    messages = [h.system("Be brief.")]
    for number, (asked, said, exchanges) in enumerate(conversation):
        calls = [h.tool_call(f"c{number}_{i}", name, dumps_text(args)) for i, (name, args, _) in enumerate(exchanges)]
        messages += [h.user(asked), h.assistant(said, *calls)]
        messages += [h.result(made["id"], output) for made, (_, _, output) in zip(calls, exchanges, strict=True)]
    return [*messages, h.user([{"type": "text", "text": "Look."}, h.image()])]


def as_contents(conversation):
    contents = []
    for number, (asked, said, exchanges) in enumerate(conversation):
        calls, results = [], []
        for i, (name, args, output) in enumerate(exchanges):
            calls.append(call(name, args, None if i else PLACEHOLDER, id=f"c{number}_{i}"))
            results.append({"functionResponse": {"id": f"c{number}_{i}", "name": name, "response": {"output": output}}})
        contents += [h.turn("user", asked), h.turn("model", said, *calls)] + [h.turn("user", *results)] * bool(results)
    return [*contents, h.turn("user", "Look.", h.PNG_PART)]


@given(conversations, st.sampled_from(["none", "required", h.tool()]))
def test_an_openai_request(conversation, choice):
    request = {
        "messages": as_messages(conversation),
        "tools": [h.tool(description="D", parameters=SCHEMA)],
        "tool_choice": choice,
        "response_format": {"type": "json_schema", "json_schema": {"name": "response", "schema": SCHEMA}},
        **{"max_completion_tokens": 9, "temperature": 0.5, "seed": 3, "stop": ["x"], "reasoning_effort": "low"},
    }
    assert h.to_openai(h.chat_to_gemini(request)[0].body)[0].body == request


@given(conversations)
def test_a_gemini_request(conversation):
    request = {
        "systemInstruction": {"parts": [{"text": "Be brief."}]},
        "contents": as_contents(conversation),
        "tools": [{"functionDeclarations": [{"name": "f", "parametersJsonSchema": SCHEMA}]}],
        "toolConfig": {"functionCallingConfig": {"mode": "ANY", "allowedFunctionNames": ["f"]}},
        "generationConfig": {"maxOutputTokens": 9, "topP": 0.5, "stopSequences": ["x"]},
        "serviceTier": "flex",
    }
    assert h.chat_to_gemini(h.to_openai(request)[0].body)[0].body == request


@given(conversations)
def test_a_growing_history_keeps_its_prefix(conversation):
    shorter, longer = (h.to_gemini(as_messages(rounds))[0].body for rounds in (conversation[:-1], conversation))
    earlier = shorter["contents"][:-1]
    assert dumps_text(longer["contents"][: len(earlier)]) == dumps_text(earlier)


def gemini_meaning(events):
    parts = [part for item in events for part in item["candidates"][0]["content"]["parts"]]
    return (
        "".join(part.get("text", "") for part in parts if not part.get("thought")),
        "".join(part["text"] for part in parts if part.get("thought")),
        [(part["functionCall"]["name"], part["functionCall"]["args"]) for part in parts if "functionCall" in part],
        ENDINGS[events[-1]["candidates"][0]["finishReason"]],
        Usage.from_gemini(events[-1]["usageMetadata"]),
    )


def openai_meaning(pieces, usage):
    choice = whole_choice(pieces)
    message = choice["message"]
    functions = [made["function"] for made in message.get("tool_calls", ())]
    return (
        message["content"] or "",
        message.get("reasoning_content", ""),
        [(function["name"], json.loads(function["arguments"])) for function in functions],
        choice["finish_reason"].replace("tool_calls", "stop"),
        usage,
    )


@given(reply_parts, st.sampled_from(list(ENDINGS)))
def test_a_reply_means_the_same_whole_or_streamed_in_either_direction(parts, finish):
    whole = [event(*parts, finish=finish, counts=COUNTS)]
    streamed = [*map(event, parts), event("", finish=finish, counts=COUNTS)]
    meaning, envelope, plan = gemini_meaning(whole), Completion("m"), OpenAIPlan({}, {}, include_thoughts=True)
    for events in (whole, streamed):
        pieces, reader = h.read_pieces(events)
        assert openai_meaning(pieces, reader.usage) == meaning

        back = CandidateReader(plan)
        chunks = [*map(envelope.chunk, pieces), envelope.usage_chunk(reader.usage)]
        back_streamed = [item for chunk in chunks for item in back.feed(chunk)] + [back.finish()]
        back_whole = [CandidateReader(plan).whole(envelope.whole([whole_choice(pieces)], reader.usage))]
        for returned in (back_streamed, back_whole):
            assert gemini_meaning(returned) == meaning
            pieces_again, reader_again = h.read_pieces(returned)
            assert openai_meaning(pieces_again, reader_again.usage) == meaning
