"""Writes a message's content: its simplest form, and text that stands in for what chat has no part for."""

import re

from converters.jsonio import Json

Content = str | list[Json]


def in_system_tags(texts: list[str]) -> str:
    """Joins texts inside `<system>` tags, which mark them as instructions in a turn of another role."""
    return "\n".join(["<system>", *texts, "</system>"])


def simplest(parts: list[Json]) -> Content:
    """Returns content parts in their simplest form: a plain string for one text or none, else the list."""
    if not parts:
        return ""
    if len(parts) == 1 and parts[0]["type"] == "text":
        text: str = parts[0]["text"]
        return text
    return parts


def code_as_text(part: Json) -> str:
    """Returns code that Gemini ran, or its output, as a Markdown block. Any other part gives ""."""
    code = part.get("executableCode")
    result = part.get("codeExecutionResult")
    if code:
        language = code.get("language", "").lower().removesuffix("language_unspecified")
        text = code.get("code", "")
    elif result:
        language = "output"
        text = result.get("output") or result.get("outcome", "")
    else:
        return ""
    # The fence must be longer than any run of backticks inside it.
    fence = "`" + max(re.findall("`{3,}", text), key=len, default="``")
    return f"\n{fence}{language}\n{text.rstrip()}\n{fence}\n"
