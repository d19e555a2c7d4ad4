"""Translates a Gemini request into a chat completion request."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from converters.adjustments import Adjustments
from converters.billing.usage import OPENAI_TIERS
from converters.chat.effort import EFFORTS, effort_for_budget
from converters.chat.fields import SAMPLING
from converters.chat.tools import openai_name
from converters.errors import InvalidRequest
from converters.gemini_to_openai.history import translate_contents
from converters.gemini_to_openai.schema import json_schema
from converters.jsonio import Json, dumps, without_none
from converters.model_rules import GEMINI_CAP_FIELD
from converters.profiles import Profile
from converters.state.envelope import CarriedRecords
from converters.wire.gemini import GenerateContentRequest, canonical
from converters.wire.validation import validate

_RENAMED = {
    # OpenAI itself refuses top_k.
    **{gemini: openai for openai, gemini in SAMPLING.items() if openai != "top_k"},
    "candidateCount": "n",
    "stopSequences": "stop",
    "responseLogprobs": "logprobs",
    "logprobs": "top_logprobs",
}
_CONFIG_FIELDS = frozenset(
    {*_RENAMED, "maxOutputTokens", "thinkingConfig", "responseModalities"}
    | {"responseMimeType", "responseSchema", "responseJsonSchema", "responseFormat"}
)
_REQUEST_FIELDS = frozenset(
    {"model", "contents", "systemInstruction", "generationConfig", "tools", "toolConfig", "serviceTier", "store"}
)
_CHOICES = {"MODE_UNSPECIFIED": None, "AUTO": None, "VALIDATED": None, "ANY": "required", "NONE": "none"}
_EFFORTS = {"THINKING_LEVEL_UNSPECIFIED": None, **{effort.upper(): effort for effort in EFFORTS}}
_TEXT_MODALITIES = {"TEXT", "MODALITY_UNSPECIFIED"}
_TEXT_TYPES = ("", "mime/type/unspecified", "text/plain", "application/json")


@dataclass
class OpenAIPlan:
    """The chat request to send, and what is needed to translate its reply."""

    body: Json
    client_names: dict[str, str]
    """The client's name for each function, by the name that the server sees."""
    include_thoughts: bool
    baggage: CarriedRecords = field(default_factory=CarriedRecords)


def translate_generate(raw: Json, profile: Profile, adjustments: Adjustments) -> OpenAIPlan:
    """Validates a `generateContent` request, and translates it for an OpenAI-compatible server."""
    request = canonical(raw)
    validate(GenerateContentRequest, request)
    for name in ("cachedContent", "continuationToken"):
        if name in request:
            raise _only_on_gemini(name)
    adjustments.drop_others(request, _REQUEST_FIELDS, harmless=("labels",))
    config = request.get("generationConfig", {})
    functions = _functions(request.get("tools", []))
    carried = CarriedRecords()
    body: Json = {
        "messages": translate_contents(request, adjustments, carried),
        profile.max_tokens_field: config.get("maxOutputTokens"),
        **_tuning(config, adjustments),
        "response_format": _response_format(config),
        **_tools(functions, request.get("toolConfig", {}), adjustments),
        "service_tier": _tier(request.get("serviceTier", ""), adjustments),
        "store": request.get("store"),
    }
    # OpenAI refuses JSON mode unless the messages mention JSON.
    if body["response_format"] == {"type": "json_object"} and b"json" not in dumps(body["messages"]).lower():
        adjustments.note("generationConfig.responseMimeType", "asked_for_in_system_instruction")
        body["messages"].insert(0, {"role": "system", "content": "Answer in JSON."})
    names = {openai_name(function["name"]): function["name"] for function in functions}
    include_thoughts = config.get("thinkingConfig", {}).get("includeThoughts", False)
    return OpenAIPlan(without_none(body), names, include_thoughts, carried)


def gemini_field_name(chat_field: str) -> str:
    """Returns Gemini's name for chat's output limit, for errors and adjustments. Other names stay as they are."""
    if chat_field in ("max_tokens", "max_completion_tokens"):
        return GEMINI_CAP_FIELD
    return chat_field


def _only_on_gemini(param: str) -> InvalidRequest:
    message = f"'{param}' has no counterpart on this model's OpenAI-compatible server, and the answer depends on it."
    return InvalidRequest(message, param=param, code="unsupported_parameter")


def _meaning(value: str | None, meanings: Mapping[str, str | None], param: str) -> str | None:
    """Returns chat's word for a value of one of Gemini's enums. Raises for a value that the enum lacks."""
    if not value:
        return None
    if value.upper() not in meanings:
        raise InvalidRequest(f"'{param}' must be one of: {', '.join(meanings)}.", param=param)
    return meanings[value.upper()]


def _tier(given: str, adjustments: Adjustments) -> str | None:
    """Returns OpenAI's name for a service tier. Vertex's names have a prefix."""
    tier = given.lower().removeprefix("service_tier_")
    if tier not in ("", "unspecified", *OPENAI_TIERS):
        adjustments.drop("serviceTier")
    return OPENAI_TIERS.get(tier)


def _tuning(config: Json, adjustments: Adjustments) -> Json:
    """Translates the sampling and thinking settings of a `generationConfig`."""
    if {modality.upper() for modality in config.get("responseModalities", ())} - _TEXT_MODALITIES:
        raise _only_on_gemini("generationConfig.responseModalities")
    adjustments.drop_others(config, _CONFIG_FIELDS, prefix="generationConfig.")
    tuning = {openai: config[gemini] for gemini, openai in _RENAMED.items() if config.get(gemini, []) != []}
    thinking = config.get("thinkingConfig", {})
    level = _meaning(thinking.get("thinkingLevel"), _EFFORTS, "generationConfig.thinkingConfig.thinkingLevel")
    if level:
        tuning["reasoning_effort"] = level
        return tuning
    effort = effort_for_budget(thinking.get("thinkingBudget", -1))
    if effort:
        adjustments.note("generationConfig.thinkingConfig.thinkingBudget", effort)
        tuning["reasoning_effort"] = effort
    return tuning


def _response_format(config: Json) -> Json | None:
    """Returns chat's `response_format` for any of Gemini's ways to ask for JSON, or None for plain text."""
    forms = config.get("responseFormat", {})
    if forms.keys() - {"text"}:
        raise _only_on_gemini("generationConfig.responseFormat")
    text_format = forms.get("text", {})
    validate(Json, text_format.get("schema") or {}, "generationConfig.responseFormat.text.schema")
    media_type = str(text_format.get("mimeType") or config.get("responseMimeType") or "").lower().replace("_", "/")
    if media_type not in _TEXT_TYPES:
        raise _only_on_gemini("generationConfig.responseMimeType")
    schema = text_format.get("schema") or config.get("responseJsonSchema") or json_schema(config.get("responseSchema"))
    if schema:
        return {"type": "json_schema", "json_schema": {"name": "response", "schema": schema}}
    return {"type": "json_object"} if media_type == "application/json" else None


def _functions(tools: list[Json]) -> list[Json]:
    """Returns all the function declarations. Raises for a built-in tool, which only Gemini can run."""
    for index, tool in enumerate(tools):
        others = tool.keys() - {"functionDeclarations"}
        if others:
            raise _only_on_gemini(f"tools[{index}].{min(others)}")
    return [function for tool in tools for function in tool.get("functionDeclarations", ())]


def _tools(functions: list[Json], config: Json, adjustments: Adjustments) -> Json:
    """Returns chat's `tools` and `tool_choice` fields."""
    if not functions:
        return {}
    adjustments.drop_others(config, ("functionCallingConfig", "includeServerSideToolInvocations"), prefix="toolConfig.")
    calling = config.get("functionCallingConfig", {})
    allowed = set(calling.get("allowedFunctionNames", ()))
    unknown = allowed - {function["name"] for function in functions}
    if unknown:
        raise InvalidRequest(
            f"'allowedFunctionNames' holds '{min(unknown)}', which is not declared.",
            param="toolConfig",
            quoting=min(unknown),
        )
    param = "toolConfig.functionCallingConfig.mode"
    choice: str | Json | None = _meaning(calling.get("mode"), _CHOICES, param)
    if calling.get("mode", "").upper() == "VALIDATED":
        adjustments.note(param, "validated_sent_as_auto")
    if choice == "required" and len(allowed) == 1:
        choice = {"type": "function", "function": {"name": openai_name(min(allowed))}}
    elif allowed:
        # Few servers know `allowed_tools`. Declaring fewer tools works on all of them.
        functions = [function for function in functions if function["name"] in allowed]
    return {"tools": [_tool(function, adjustments) for function in functions], "tool_choice": choice}


def _tool(declaration: Json, adjustments: Adjustments) -> Json:
    used = ["name", "description", "parameters", "parametersJsonSchema"]
    if declaration.get("behavior") in ("UNSPECIFIED", "BLOCKING"):
        used.append("behavior")  # A chat model always waits for the result.
    adjustments.drop_others(declaration, used, ("response", "responseJsonSchema"), prefix="functionDeclarations.")
    name = openai_name(declaration["name"])
    if name != declaration["name"]:
        adjustments.note("functionDeclarations.name", "renamed")
    schema = declaration.get("parametersJsonSchema") or json_schema(declaration.get("parameters", {}))
    parameters = {"type": "object", **schema, "properties": schema.get("properties", {})}
    function = {"name": name, "description": declaration.get("description"), "parameters": parameters}
    return {"type": "function", "function": without_none(function)}
