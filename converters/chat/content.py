"""Writes a message's content: its simplest form, and text that stands in for what chat has no part for."""

import re

from converters.jsonio import Json

Content = str | list[Json]


def in_system_tags(texts: list[str]) -> str:
    return "\n".join(["<system>", *texts, "</system>"])


def simplest(parts: list[Json]) -> Content:
    if not parts:
        return ""
    return parts[0]["text"] if len(parts) == 1 and parts[0]["type"] == "text" else parts


def code_as_text(part: Json) -> str:
    """Code that Gemini ran, or its output, as a Markdown block."""
    if code := part.get("executableCode"):
        language = code.get("language", "").lower().removesuffix("language_unspecified")
        text = code.get("code", "")
    elif result := part.get("codeExecutionResult"):
        language = "output"
        text = result.get("output") or result.get("outcome", "")
    else:
        return ""
    fence = "`" + max(re.findall("`{3,}", text), key=len, default="``")
    return f"\n{fence}{language}\n{text.rstrip()}\n{fence}\n"
