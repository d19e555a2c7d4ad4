"""Finds what the user wrote in a Messages history.

Claude Code sends much else in the user's role: files, the output of commands and hooks, other agents' reports, and
the model's summary of the conversation. A judge that took those for the user's could be talked round by any of them.
"""

import re

from converters.jsonio import Json

_INTERRUPTIONS = ("[Request interrupted by user]", "[Request interrupted by user for tool use]")
_SLASH_COMMAND = "<command-message>"
_REMINDER = "<system-reminder>"
_ADDED_BY_CLIENT = re.compile(
    r"""\s*(?:
        <[A-Za-z][\w-]*[\s/>]  # such as <bash-stdout> or <task-notification>
        | This\ session\ is\ being\ continued\ from
        | Base\ directory\ for\ this\ skill:
        | \w+(?::\S+)?\ hook\ (?:feedback|success|additional\ context|blocking\ error)
    )""",
    re.VERBOSE,
)


def user_words(messages: list[Json]) -> list[str]:
    """Returns the texts that the user typed, oldest first."""
    words = []
    is_output = False
    for message in messages:
        if message["role"] == "assistant":
            is_output = False
        if message["role"] != "user":
            continue
        blocks = _blocks(message)
        # Text beside a result is more of the tool's output, unless the user broke in to write it.
        if any(block["type"].endswith("tool_result") for block in blocks):
            is_output = True
        for text in [block["text"] for block in blocks if block["type"] == "text"]:
            if text.strip() in _INTERRUPTIONS:
                is_output = False
            elif not is_output:
                words.append(_typed_part(text))
                # What follows a slash command is its expansion, which can hold the output of commands and servers.
                is_output = text.startswith(_SLASH_COMMAND)
    return [text for text in words if text]


def _blocks(message: Json) -> list[Json]:
    content = message.get("content") or []
    if isinstance(content, str):
        return [{"type": "text", "text": content}]
    return content


def _typed_part(text: str) -> str:
    """Returns the text before anything that the client added.

    A closing tag is never looked for, because the file that a tag wraps could hold one.
    """
    if _ADDED_BY_CLIENT.match(text) and not text.startswith(_SLASH_COMMAND):
        return ""
    return text.partition(_REMINDER)[0].strip()
