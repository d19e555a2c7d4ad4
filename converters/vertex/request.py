"""Fits a request to Vertex. Only what is named here is touched, and anything misshapen is left for Vertex to judge."""

import base64
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from converters.adjustments import Adjustments
from converters.chat.signatures import PLACEHOLDER
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media_types import type_of_link
from converters.wire.gemini import camel_case

Mend = Callable[[Any, str, Adjustments], Any]
"""Is given a field's value and path. Returns the value to send, or None to leave the field out."""
Rules: TypeAlias = Mapping[str, "Mend | Rules"]

_FILES_API = ("files/", "https://generativelanguage.googleapis.com/")
_OTHER_PLACEHOLDER = "context_engineering_is_the_way_to_go"
_OTHER_PLACEHOLDERS = (
    _OTHER_PLACEHOLDER,
    _OTHER_PLACEHOLDER.replace("_", "/"),
    base64.b64encode(_OTHER_PLACEHOLDER.encode()).decode(),
)
_ROLES = {"user": "user", "model": "model", "function": "user", "tool": "user", "assistant": "model"}
_COUNTED = ("contents", "systemInstruction", "tools", "generationConfig")
_NEVER_COUNTED = ("safetySettings", "labels", "serviceTier", "store")


def _unindexed(path: str) -> str:
    """Returns a path without its list indices, so that a long history does not report one field many times."""
    return ".".join(step.partition("[")[0] for step in path.split("."))


def dropped(value: Any, path: str, adjustments: Adjustments) -> None:
    """Leaves out a field that could change the answer. False asks for what happens anyway."""
    adjustments.note(_unindexed(path), "unused" if value is False else "dropped")


def unused(value: Any, path: str, adjustments: Adjustments) -> None:
    """Leaves out a field that cannot change the answer."""
    adjustments.note(_unindexed(path), "unused")


def _in_the_url(value: Any, path: str, adjustments: Adjustments) -> None:
    """Leaves out the model unreported. Vertex takes it from the URL alone, so nothing is lost."""


def _signature(value: Any, path: str, adjustments: Adjustments) -> Any:
    """Replaces Google's other placeholder signature, in any spelling, with the one that the gateway sends."""
    if value not in _OTHER_PLACEHOLDERS:
        return value
    adjustments.note("thought_signature", "placeholder")
    return PLACEHOLDER


def _as_list(formats: Any, path: str, adjustments: Adjustments) -> Any:
    return [{kind: form} for kind, form in formats.items()] if isinstance(formats, dict) else formats


def _typed_link(file: Any, path: str, adjustments: Adjustments) -> Any:
    """Gives a `fileData` the media type that Vertex requires. Raises for a file of the Files API."""
    link = field(file, "fileUri")
    if not isinstance(link, str):
        return file
    if link.startswith(_FILES_API):
        message = "Vertex AI has no Files API, and cannot read its files. Send the file itself, or a gs:// link."
        raise InvalidRequest(message, param=path, code="unsupported_value")
    if field(file, "mimeType"):
        return file
    media_type = type_of_link(link)
    if media_type is None:
        param = f"{path}.mimeType"
        raise InvalidRequest(f"Vertex AI needs '{param}', and the link's name does not show it.", param=param)
    adjustments.note(_unindexed(path), f"type:{media_type}")
    return _without(file, "mimeType") | {"mimeType": media_type}


def _turns(contents: Any, path: str, adjustments: Adjustments) -> Any:
    turns = apply_rules(listed(contents), CONTENT, path, adjustments)
    return [_with_role(turn, adjustments) if isinstance(turn, dict) else turn for turn in turns]


def _with_role(turn: Json, adjustments: Adjustments) -> Json:
    """Returns the turn with a role that Vertex knows, worked out from its parts if it has none."""
    given = turn.get("role")
    if given:
        role = _ROLES.get(str(given).lower(), given)
    elif any(field(part, "functionCall") for part in listed(turn.get("parts"))):
        role = "model"
    else:
        role = "user"
    if role == given:
        return turn
    adjustments.note("contents.role", "filled_in")
    return turn | {"role": role}


def _tools(tools: Any, path: str, adjustments: Adjustments) -> Any:
    return [tool for tool in apply_rules(listed(tools), _TOOL, path, adjustments) if tool != {}] or None


_PART: Rules = {
    "partMetadata": unused,
    "thoughtSignature": _signature,
    "fileData": _typed_link,
    "toolCall": {"toolName": unused},
    "functionResponse": {"willContinue": dropped, "parts": {"fileData": _typed_link}},
}
CONTENT: Rules = {"parts": _PART}
_TOOL: Rules = {"fileSearch": dropped, "mcpServers": dropped, "googleSearch": {"timeRangeFilter": dropped}}
_VOICE: Rules = {"replicatedVoiceConfig": {"consentAudio": dropped, "voiceConsentSignature": dropped}}
_SPEECH: Rules = {
    "textNormalization": dropped,
    "voiceConfig": _VOICE,
    "multiSpeakerVoiceConfig": {"speakerVoiceConfigs": {"voiceConfig": _VOICE}},
}
_REQUEST: Rules = {
    "model": _in_the_url,
    "store": dropped,
    "cacheControl": unused,
    "contents": _turns,
    "systemInstruction": CONTENT,
    "tools": _tools,
    "generationConfig": {"enableEnhancedCivicAnswers": dropped, "responseFormat": _as_list, "speechConfig": _SPEECH},
}


def fit_generate(body: Json, has_flex: bool, adjustments: Adjustments) -> Json:
    """Returns a `generateContent` body as Vertex takes it.

    A `serviceTier` in the result is for the provider to send as a header.
    """
    fitted: Json = apply_rules(_without(body, "serviceTier"), _REQUEST, "", adjustments)
    tier = str(field(body, "serviceTier") or "standard").lower().removeprefix("service_tier_")
    if tier == "priority" or (tier == "flex" and has_flex):
        fitted["serviceTier"] = tier
    elif tier not in ("standard", "unspecified"):
        adjustments.drop("service_tier")
    return fitted


def fit_count(body: Json, adjustments: Adjustments) -> Json:
    """Returns a `countTokens` body as Vertex takes it: flat, and with fewer fields."""
    nested = field(body, "generateContentRequest")
    request = nested if nested and isinstance(nested, dict) else _without(body, "generateContentRequest")
    fields = {camel_case(name): value for name, value in request.items() if name != "model"}
    adjustments.drop_others(fields, _COUNTED, _NEVER_COUNTED)
    counted = {name: fields[name] for name in _COUNTED if name in fields}
    return dict(apply_rules(counted, _REQUEST, "", adjustments))


def apply_rules(message: Any, rules: Rules, path: str, adjustments: Adjustments) -> Any:
    """Copies a message, or a list of them, applying each field's rule under either of its spellings."""
    if isinstance(message, list):
        return [
            apply_rules(item, rules, f"{path}[{index}]", adjustments) if isinstance(item, dict) else item
            for index, item in enumerate(message)
        ]
    if not isinstance(message, dict):
        return message
    fitted = {}
    for name, value in message.items():
        rule = rules.get(camel_case(name))
        if rule is None:
            fitted[name] = value
        elif value is not None:
            where = f"{path}.{name}" if path else name
            mended = rule(value, where, adjustments) if callable(rule) else apply_rules(value, rule, where, adjustments)
            if mended is not None:
                fitted[name] = mended
    return fitted


def field(message: Any, wanted: str) -> Any:
    """Returns a field's value under either of its spellings, camelCase or snake_case, or None."""
    if not isinstance(message, dict):
        return None
    return next((value for name, value in message.items() if camel_case(name) == wanted and value is not None), None)


def listed(value: Any) -> list[Any]:
    """Returns a value as a list. Google reads a single value as a list of one."""
    return value if isinstance(value, list) else [value]


def _without(message: Json, unwanted: str) -> Json:
    return {name: value for name, value in message.items() if camel_case(name) != unwanted}
