"""Tools in the chat format: legal names, and free-text tools declared as functions."""

import hashlib
import json
import re

from converters.adjustments import Adjustments
from converters.jsonio import Json

_LEGAL_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")

# A JSON string's whole characters. Half of an escape or of a surrogate pair is left out.
_STRING_SO_FAR = r'(?:[^"\\]|\\["\\/bfnrt]|\\u(?![dD][89abAB])[0-9a-fA-F]{4}|(?:\\u[0-9a-fA-F]{4}){2})*+'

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


def custom_input(arguments: str) -> str:
    """Returns a custom tool's text from the arguments of the function that stood for it, even if they were cut."""
    found = re.match(rf'\s*{{\s*"{CUSTOM_INPUT}"\s*:\s*"({_STRING_SO_FAR})', arguments)
    if found:
        text: str = json.loads(f'"{found[1]}"', strict=False)
        return text.encode(errors="replace").decode()
    if f'{{"{CUSTOM_INPUT}":'.startswith("".join(arguments.split())):
        return ""
    return arguments


def openai_name(name: str) -> str:
    """Returns a function name that OpenAI accepts. It allows fewer characters than Gemini does."""
    if _LEGAL_NAME.fullmatch(name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:53]
    return f"{readable}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"
