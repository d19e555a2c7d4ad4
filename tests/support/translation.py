"""Runs the converters in the order that dispatch does, without any I/O."""

import orjson
import pytest

from converters.adjustments import Adjustments
from converters.chat.completion import whole_choice
from converters.errors import InvalidRequest
from converters.gemini_to_openai.request import translate_generate
from converters.jsonio import dumps
from converters.openai_to_gemini.legacy_functions import with_tools
from converters.openai_to_gemini.reply import ChoiceReader
from converters.openai_to_gemini.request import Gathered, translate_chat
from converters.profiles import profile_for
from converters.responses.items import input_items
from converters.responses.request import translate_responses
from converters.wire.chat import ChatRequest
from converters.wire.responses import ResponsesRequest
from converters.wire.validation import validate
from tests.support.replies import PNG

MODEL = "gemini-4-hydrogen"
OLD_MODEL = "gemini-2.5-flash"
PNG_URL = f"data:image/png;base64,{PNG}"
PNG_PART = {"inlineData": {"mimeType": "image/png", "data": PNG}}


def user(content="Hi"):
    return {"role": "user", "content": content}


def system(content):
    return {"role": "system", "content": content}


def assistant(content=None, *calls):
    return {"role": "assistant", "content": content} | ({"tool_calls": list(calls)} if calls else {})


def tool_call(call_id, name="f", arguments="{}"):
    return {"id": call_id, "type": "function", "function": {"name": name, "arguments": arguments}}


def result(call_id, content="ok"):
    return {"role": "tool", "tool_call_id": call_id, "content": content}


def tool(name="f", **fields):
    return {"type": "function", "function": {"name": name, **fields}}


def image(url=PNG_URL, **fields):
    return {"type": "image_url", "image_url": {"url": url, **fields}}


def turn(role, *parts):
    return {"role": role, "parts": [{"text": part} if isinstance(part, str) else part for part in parts]}


def to_gemini(messages=None, model=MODEL, gathered=None, **fields):
    """The plan for a chat request, and the adjustments that were reported."""
    return chat_to_gemini({"messages": messages or [user()], **fields}, model, gathered)


def chat_to_gemini(request, model=MODEL, gathered=None):
    validate(ChatRequest, request)
    request, legacy_call_id = with_tools(request)
    adjustments = Adjustments()
    profile = profile_for(model) if isinstance(model, str) else model
    plan = translate_chat(request, profile, gathered or Gathered(legacy_call_id=legacy_call_id), adjustments)
    return plan, adjustments.entries()


def to_openai(request):
    adjustments = Adjustments()
    return translate_generate(request, profile_for("gpt-4o"), adjustments), adjustments.entries()


def responses_plan(request, earlier=()):
    validate(ResponsesRequest, request)
    adjustments = Adjustments()
    return translate_responses(request, list(earlier), input_items(request), adjustments), adjustments.entries()


def read_pieces(events, plan=None):
    reader = ChoiceReader(plan or to_gemini()[0], 0)
    return [piece for event in events for piece in reader.feed(event)] + reader.finish(), reader


def read_choice(events, plan=None):
    return whole_choice(read_pieces(events, plan)[0])


def chunk(finish=None, **delta):
    return {"id": "c", "model": "m", "choices": [{"index": 0, "delta": delta, "finish_reason": finish}]}


def refusal(function, *arguments, **fields):
    """The parameter that the 400 names."""
    with pytest.raises(InvalidRequest) as caught:
        function(*arguments, **fields)
    return caught.value.param


def copied(value):
    return orjson.loads(dumps(value))


def strings(value):
    if isinstance(value, str):
        yield value
    elif isinstance(value, (dict, list)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from strings(item)
