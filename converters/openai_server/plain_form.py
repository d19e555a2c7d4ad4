"""Rewrites a chat request in the oldest form that says the same, which is the one that every server reads.

Local servers pass over what they do not know without a word: llama.cpp takes an object in `tool_choice` for `auto`,
and many chat templates know neither the developer role nor lists of parts.
"""

from itertools import takewhile

from converters.adjustments import Adjustments
from converters.chat.content import in_system_tags
from converters.jsonio import Json
from converters.openai_server.tool_choice import ToolChoice, name_of

_INSTRUCTING_ROLES = ("system", "developer")


def with_plain_tool_choice(body: Json, adjustments: Adjustments) -> Json:
    """Returns the body with only the tools that `tool_choice` allows, so that the choice itself can be one word."""
    choice = ToolChoice.of(body)
    if choice.names is None:
        return body
    if not choice.names:
        return body | {"tool_choice": "none"}
    tools = [tool for tool in body.get("tools") or () if name_of(tool) in choice.names]
    if {name_of(tool) for tool in tools} != choice.names:
        return body  # It names a tool that is not declared, which is for the server to refuse.
    if len(tools) < len(body["tools"]):
        adjustments.note("tool_choice", "other_tools_left_out")
    return body | {"tools": tools, "tool_choice": choice.mode}


def plain_messages(messages: list[Json], adjustments: Adjustments) -> list[Json]:
    """Returns the messages with text as strings, and with at most one system message, which comes first."""
    messages = [_with_text_joined(message) for message in messages]
    opening = list(takewhile(_is_instruction, messages))
    plain = []
    if opening:
        plain.append(opening[0] | {"role": "system", "content": "\n\n".join(each["content"] for each in opening)})
    for message in messages[len(opening) :]:
        if _is_instruction(message):
            adjustments.note("messages", "late_system_sent_as_user")
            message = {"role": "user", "content": in_system_tags([message["content"]])}
        plain.append(message)
    return plain


def _is_instruction(message: Json) -> bool:
    return message["role"] in _INSTRUCTING_ROLES and isinstance(message.get("content"), str)


def _with_text_joined(message: Json) -> Json:
    """Turns a list of parts into a string, if that loses nothing."""
    content = message.get("content")
    if not isinstance(content, list) or any(part.keys() != {"type", "text"} for part in content):
        return message
    # A model's own text is split wherever a citation begins, even inside a sentence.
    separator = "" if message["role"] == "assistant" else "\n"
    return message | {"content": separator.join(part["text"] for part in content)}
