"""Finds what the user wrote in a Messages history.

Claude Code sends much else in the user's role: files, the output of commands and hooks, other agents' reports, and
the model's summary of the conversation. A judge that took those for the user's could be talked round by any of them.
"""

import re
from itertools import pairwise

from converters.jsonio import Json

_INTERRUPTION = "[Request interrupted by user"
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
    follows_result = False
    for message in messages:
        if message["role"] == "assistant":
            follows_result = False
        if message["role"] != "user":
            continue
        blocks = _blocks(message)
        # Text beside a result is more of the tool's output, unless the user broke in to write it.
        follows_result = follows_result or any(block["type"] == "tool_result" for block in blocks)
        texts = [block["text"] for block in blocks if block["type"] == "text"]
        for previous, text in pairwise(["", *texts]):
            if text.startswith(_INTERRUPTION):
                follows_result = False
            # A slash command is followed by its expansion, which can hold the output of shell commands.
            elif not follows_result and not previous.startswith(_SLASH_COMMAND):
                words.append(_typed_part(text))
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
