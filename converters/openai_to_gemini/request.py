"""A chat completion request as a Gemini request, with a plan for reading the reply."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from converters.adjustments import Adjustments
from converters.chat.attachments import Download, Link
from converters.chat.fields import HARMLESS_FIELDS
from converters.chat.options import google_options
from converters.chat.signatures import CallRecord
from converters.chat_call import ChatCall
from converters.errors import InvalidRequest
from converters.expansion import ExpansionLimit
from converters.jsonio import Json, dumps_text
from converters.openai_to_gemini import generation
from converters.openai_to_gemini.answer_cap import make_room_for_thinking
from converters.openai_to_gemini.content import ContentReader
from converters.openai_to_gemini.domains import add_domain_lists
from converters.openai_to_gemini.history import History
from converters.openai_to_gemini.schema import as_object, repair_schema
from converters.openai_to_gemini.thinking import thinking_config
from converters.openai_to_gemini.tools import BUILT_IN_TOOLS, Toolbox, calling_config, translate_tools
from converters.profiles import Profile
from converters.wire.chat import MAX_CHOICES, ChatRequest
from converters.wire.gemini import GenerateContentRequest, canonical
from converters.wire.validation import validate

_TRANSLATED_FIELDS = frozenset(ChatRequest.__annotations__)
ANSWER_TEXT = "json"
"""The one argument of the answer function when there is no schema."""


@dataclass
class Gathered:
    """What a translation needs besides the request: stored signatures, fetched files, and lessons from a refusal."""

    records: Mapping[str, CallRecord] = field(default_factory=dict)
    downloads: dict[str, Download] = field(default_factory=dict)
    trust_signatures: bool = True
    legacy_call_id: str | None = None
    expansion: ExpansionLimit = field(default_factory=ExpansionLimit)
    needs_media_types: bool = False
    can_exclude_domains: bool = False


@dataclass
class ChatPlan:
    """The body for Gemini, and what is needed to read its reply."""

    body: Json
    toolbox: Toolbox = field(default_factory=lambda: translate_tools(None))
    choices: int = 1
    extra_stops: list[str] = field(default_factory=list)
    single_call: bool = False
    legacy_call_id: str | None = None
    wants_json: bool = False
    answer_function: str | None = None
    """The function whose arguments are really the reply's JSON content."""
    answer_is_text: bool = False
    links: list[Link] = field(default_factory=list)
    answer_cap: int | None = None
    """A limit on the visible tokens, which the gateway applies."""

    def body_for(self, choice: int) -> Json:
        """Returns the body for one of the `n` choices. Each gets its own seed, or they would all be the same."""
        config = self.body.get("generationConfig") or {}
        if not choice or "seed" not in config:
            return self.body
        return self.body | {"generationConfig": config | {"seed": generation.wrapped_seed(config["seed"] + choice)}}


def translate_chat(request: Json, profile: Profile, gathered: Gathered, adjustments: Adjustments) -> ChatPlan:
    """Translates a plain chat request. See `translate_call`."""
    return translate_call(ChatCall.from_body(request), profile, gathered, adjustments)


def translate_call(call: ChatCall, profile: Profile, gathered: Gathered, adjustments: Adjustments) -> ChatPlan:
    """Translates a chat call for Gemini. Its body has been validated, and its legacy functions rewritten as tools."""
    request = call.body
    if request.get("audio"):
        raise InvalidRequest("Chat replies have no 'audio' here. Use /v1/audio/speech.", param="audio")
    adjustments.drop_others(request, _TRANSLATED_FIELDS, HARMLESS_FIELDS)
    options = call.google_options | google_options(request, adjustments)
    config = generation.generation_config(request, options, profile, adjustments)
    stops, extra_stops = generation.split_stops(request, profile, adjustments, call.reports_matched_stop)
    if stops:
        config["stopSequences"] = stops

    content = ContentReader(profile, adjustments, gathered.downloads, gathered.needs_media_types)
    history = History(profile, adjustments, content, gathered.records, gathered.trust_signatures)
    system, contents = history.translate(request["messages"])
    # A copy, because a request may be translated several times.
    expansion = gathered.expansion.copy()
    plan = ChatPlan(
        body={"contents": contents} | generation.top_level_settings(request, options, profile, adjustments),
        toolbox=translate_tools(request.get("tools"), expansion),
        choices=int(request.get("n") or 1),
        extra_stops=extra_stops,
        single_call=request.get("parallel_tool_calls") is False or gathered.legacy_call_id is not None,
        legacy_call_id=gathered.legacy_call_id,
        links=content.links,
    )
    if call.least_thinking or not profile.thinks_unasked:
        _think_least(request, options, config, plan, profile, adjustments)
    if plan.choices > 1:
        adjustments.note("n", "parallel_calls")

    tools = _choose_tools(request, options, plan.toolbox, profile, adjustments)
    if call.search_domains or call.fetch_domains:
        add_domain_lists(call, tools.built_in, system, gathered.can_exclude_domains, adjustments)
    if plan.single_call and tools.functions:
        adjustments.note("parallel_tool_calls", "first_call_only")
    response_format = request.get("response_format") or {}
    if response_format.get("type", "text") != "text":
        plan.wants_json = not call.keeps_fences
        schema = _response_schema(response_format, adjustments, expansion)
        if profile.json_with_tools or not tools.stand_in_for_json(plan, schema, system, adjustments):
            config["responseMimeType"] = "application/json"
            if schema:
                config["responseJsonSchema"] = schema
    config |= options.get("generationConfig", {})
    # Each choice is a call of its own, so further candidates would be paid for and never read.
    if config.pop("candidateCount", 1) != 1:
        adjustments.drop("google.generation_config.candidate_count")
    optional = {"systemInstruction": system and {"parts": system}, "generationConfig": config, **tools.fields()}
    plan.body.update((name, value) for name, value in optional.items() if value)
    return plan


def _think_least(
    request: Json, options: Json, config: Json, plan: ChatPlan, profile: Profile, adjustments: Adjustments
) -> None:
    """Behaves like a model that never thought, unless the request asks for thinking."""
    asked = request.get("reasoning_effort") not in (None, "none") or options.get("thinkingConfig")
    can_think = profile.thinking_levels or profile.thinking_budget
    if asked or not can_think or "generationConfig" in options:
        return
    config["thinkingConfig"] = thinking_config("none", {}, profile, adjustments)
    if config["thinkingConfig"].get("thinkingBudget") != 0:
        plan.answer_cap = make_room_for_thinking(config)
    if plan.answer_cap:
        field_name = "max_completion_tokens" if request.get("max_completion_tokens") else "max_tokens"
        adjustments.note(field_name, "limits_visible_answer")


def plan_for_gemini_body(raw: Json) -> ChatPlan:
    """Returns the plan for a request that is in Gemini's format already, and whose reply is wanted in OpenAI's."""
    body = canonical(raw)
    validate(GenerateContentRequest, body)
    config = body.get("generationConfig", {})
    choices = int(config.pop("candidateCount", 1))
    if choices > MAX_CHOICES:
        raise InvalidRequest(f"'candidateCount' may be at most {MAX_CHOICES}.", param="generationConfig.candidateCount")
    return ChatPlan(body, choices=choices, wants_json=config.get("responseMimeType") == "application/json")


@dataclass
class _Tools:
    functions: list[Json]
    built_in: Json
    calling: Json

    def fields(self) -> Json:
        tools = [{name: settings} for name, settings in self.built_in.items()]
        if not self.functions:
            return {"tools": tools}
        calling = self.calling
        if tools and calling.get("mode") == "AUTO":
            # Gemini refuses AUTO here. VALIDATED leaves the model the same choice.
            calling = calling | {"mode": "VALIDATED"}
        config: Json = {"functionCallingConfig": calling} if calling else {}
        if tools:
            config["includeServerSideToolInvocations"] = True
        return {"tools": [{"functionDeclarations": self.functions}, *tools], "toolConfig": config}

    def stand_in_for_json(self, plan: ChatPlan, schema: Json, system: list[Json], adjustments: Adjustments) -> bool:
        """Gets JSON some other way from a model that refuses JSON mode beside tools. False if there is no need."""
        if self.calling.get("mode") == "NONE":
            self.functions = []
        if self.built_in:
            adjustments.note("response_format", "asked_for_in_system_instruction")
            shape = f" It must match this JSON Schema: {dumps_text(schema)}" if schema else ""
            system.append({"text": f"Answer with one JSON value and nothing else.{shape}"})
        elif self.functions and self.calling.get("mode") != "ANY":
            adjustments.note("response_format", "emulated_by_function")
            self._add_answer_function(plan, schema)
        elif self.functions:
            adjustments.note("response_format", "unused")
        return bool(self.functions or self.built_in)

    def _add_answer_function(self, plan: ChatPlan, schema: Json) -> None:
        name = "final_answer"
        while name in plan.toolbox.declarations:
            name += "_"
        plan.answer_function = name
        plan.answer_is_text = not schema
        text = {
            "properties": {ANSWER_TEXT: {"type": "string", "description": "A JSON object"}},
            "required": [ANSWER_TEXT],
        }
        parameters = as_object(schema or text, lambda repair: None, "response_format.json_schema.schema")
        description = "Give your final answer to the user. Call this when you need no other tool."
        self.functions = [
            *self.functions,
            {"name": name, "description": description, "parametersJsonSchema": parameters},
        ]
        self.calling["mode"] = "ANY"
        if "allowedFunctionNames" in self.calling:
            self.calling["allowedFunctionNames"].append(name)


def _choose_tools(request: Json, options: Json, toolbox: Toolbox, profile: Profile, adjustments: Adjustments) -> _Tools:
    adjustments.extend(toolbox.adjustments)
    tools = _Tools(
        functions=list(toolbox.declarations.values()),
        built_in=toolbox.built_in | _built_in_tools(request, options, adjustments),
        calling=calling_config(request.get("tool_choice"), toolbox),
    )
    if not tools.functions and tools.calling.get("mode") == "ANY":
        if not tools.built_in:
            raise InvalidRequest("'tool_choice' requires a call, but there are no 'tools'.", param="tool_choice")
        adjustments.drop("tool_choice")
    if tools.functions and tools.built_in and not profile.mixed_tools:
        param = "web_search_options" if request.get("web_search_options") is not None else "tools"
        message = "This model cannot use search or other built-in tools beside functions. Gemini 3 and later can."
        raise InvalidRequest(message, param=param, code="unsupported_parameter")
    return tools


def _built_in_tools(request: Json, options: Json, adjustments: Adjustments) -> Json:
    chosen: Json = {}
    if (search := request.get("web_search_options")) is not None:
        adjustments.drop_others(search, used=(), harmless=("search_context_size",), prefix="web_search_options.")
        chosen["googleSearch"] = {}
    if options:
        chosen |= {name: options[name] for name in sorted(BUILT_IN_TOOLS) if options.get(name, False) is not False}
        for tool in options.get("tools", ()):
            chosen |= tool
    return {name: {} if settings is True else settings for name, settings in chosen.items()}


def _response_schema(response_format: Json, adjustments: Adjustments, expansion: ExpansionLimit) -> Json:
    if response_format["type"] == "json_object":
        return {}
    param = "response_format.json_schema"
    if response_format.get("json_schema") is None:
        raise InvalidRequest(f"Missing required parameter '{param}'.", param=param)
    schema = response_format["json_schema"].get("schema") or {}
    if schema and (description := response_format["json_schema"].get("description")):
        schema = {"description": description} | schema
    return repair_schema(
        schema, lambda repair: adjustments.note("response_format", repair), f"{param}.schema", expansion
    )
