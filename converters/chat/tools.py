"""Tools in the chat format: legal names, and free-text tools declared as functions."""

import hashlib
import re

from converters.adjustments import Adjustments
from converters.jsonio import Json

_LEGAL_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")

CUSTOM_INPUT = "input"
"""A custom (free-text) tool is declared as a function with this one argument."""


def custom_as_function(tool: Json, adjustments: Adjustments, path: str) -> Json:
    """Declares a custom (free-text) tool as a function of one string, whose description has any grammar."""
    description = "The whole input for this tool, as raw text."
    form = tool.get("format") or {}
    grammar = form["grammar"] if isinstance(form.get("grammar"), dict) else form
    if grammar.get("definition"):
        description += f" It must follow this {grammar.get('syntax', '')} grammar:\n{grammar['definition']}"
        adjustments.note(f"{path}.format", "grammar_described_not_enforced")
    text = {"type": "string", "description": description}
    parameters = {"type": "object", "properties": {CUSTOM_INPUT: text}, "required": [CUSTOM_INPUT]}
    return {"name": tool["name"], "description": tool.get("description"), "parameters": parameters}


def openai_name(name: str) -> str:
    """Returns a function name that OpenAI accepts. It allows fewer characters than Gemini does."""
    if _LEGAL_NAME.fullmatch(name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:53]
    return f"{readable}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"
