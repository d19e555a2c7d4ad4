"""Fits a chat request to an OpenAI-compatible server, with a plan for editing the reply."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from converters import passthrough
from converters.adjustments import Adjustments
from converters.chat.attachments import Download, Link
from converters.chat.fields import HARMLESS_FIELDS
from converters.chat.signatures import record_key
from converters.chat.stops import NamedStops, require_stops_within_limits
from converters.chat_call import ChatCall
from converters.errors import MISSHAPEN
from converters.jsonio import Json
from converters.openai_server.messages import Messages, repaired_tool_turns
from converters.openai_server.plain_form import plain_messages, with_plain_tool_choice
from converters.openai_server.schemas import lower_cased, with_object_root
from converters.profiles import Profile
from converters.state.restoring import Restored

_MOST_STOPS = 4
_CAP_FIELDS = {"max_tokens": "max_completion_tokens", "max_completion_tokens": "max_tokens"}


@dataclass
class ServerPlan:
    """The body for the server, and the edits that its reply will need."""

    body: Json
    extra_stops: list[str] = field(default_factory=list)
    wants_json: bool = False
    wrapped_in: str | None = None
    """The field of the reply's JSON that holds the value which the client asked for."""
    links: list[Link] = field(default_factory=list)
    has_plainer_choice: bool = False
    """Whether `tool_choice` is an object that the plain form would say in another way."""


def fit_request(
    request: Json,
    history: Restored,
    model: str,
    profile: Profile,
    downloads: Mapping[str, Download],
    adjustments: Adjustments,
    is_translated: bool,
) -> ServerPlan:
    """Fits a plain chat request to a server. See `fit_call`."""
    return fit_call(ChatCall.from_body(request, is_translated), history, model, profile, downloads, adjustments)


def fit_call(
    call: ChatCall,
    history: Restored,
    model: str,
    profile: Profile,
    downloads: Mapping[str, Download],
    adjustments: Adjustments,
) -> ServerPlan:
    """Fits a chat call to a server. One that the gateway translated also has its schemas and tool turns mended."""
    request = call.body
    kept = history.own
    if "thought_signature" in profile.demands:
        kept = kept | _signed_elsewhere(history.messages)
    plan = ServerPlan(passthrough.for_openai_server(request | {"messages": history.messages}, model, adjustments, kept))
    body = plan.body
    _split_stops(plan, call.reports_matched_stop, profile, adjustments)
    _drop_refused(body, profile, adjustments)
    response_format = body.get("response_format")
    asks_for_json = isinstance(response_format, dict) and str(response_format.get("type")).startswith("json_")
    plan.wants_json = asks_for_json and not call.keeps_fences
    messages = Messages(profile, downloads, adjustments, call.is_translated)
    if call.is_translated:
        _mend_schemas(plan, adjustments)
        body["messages"] = messages.fitted(repaired_tool_turns(body["messages"], adjustments))
        _choose_form(plan, profile.plain_form != "never", adjustments)
    else:
        try:
            given = body["messages"] = messages.fitted(body["messages"])
            _choose_form(plan, profile.plain_form == "always", adjustments)
            if plan.body["messages"] != given:
                adjustments.note("messages", "plain_form")
        except MISSHAPEN:
            return plan  # A request that passes through is not validated. Its server will judge it.
    plan.links = messages.links
    return plan


def as_stream(plan: ServerPlan, profile: Profile) -> ServerPlan:
    """Returns the plan for a whole reply with a body that asks for a stream, which can be left at a stop sequence."""
    body = plan.body | {"stream": True}
    if "stream_options" not in profile.refused:
        body["stream_options"] = {"include_usage": True}
    return replace(plan, body=body)


def _choose_form(plan: ServerPlan, is_plain: bool, adjustments: Adjustments) -> None:
    """Puts the body in the plain form, or else notes whether that form is something to fall back on."""
    if is_plain:
        messages = plain_messages(plan.body["messages"], adjustments)
        plan.body = with_plain_tool_choice(plan.body, adjustments) | {"messages": messages}
    else:
        plan.has_plainer_choice = with_plain_tool_choice(plan.body, Adjustments()) is not plan.body


def _signed_elsewhere(messages: list[Json]) -> set[int]:
    """The turns whose calls the gateway did not get from Gemini. A server that wants signatures may have made them."""
    turns = set()
    for index, message in enumerate(messages):
        calls = message.get("tool_calls") if isinstance(message, dict) else None
        if isinstance(calls, list) and all(isinstance(c, dict) and not record_key(str(c.get("id"))) for c in calls):
            turns.add(index)
    return turns


def _split_stops(plan: ServerPlan, reports_match: bool, profile: Profile, adjustments: Adjustments) -> None:
    given = plan.body.get("stop")
    if given and reports_match:
        adjustments.note("stop", "applied_by_gateway")
        plan.extra_stops = NamedStops(plan.body.pop("stop"))
        return
    stops = [given] if isinstance(given, str) else given
    taken = 0 if "stop" in profile.refused else _MOST_STOPS
    if not isinstance(stops, list) or len(stops) <= taken or not all(isinstance(stop, str) for stop in stops):
        return
    require_stops_within_limits(stops, taken)
    adjustments.note("stop", "applied_by_gateway")
    plan.extra_stops = [stop for stop in stops[taken:] if stop]
    if taken:
        plan.body["stop"] = stops[:taken]
    else:
        del plan.body["stop"]


def _drop_refused(body: Json, profile: Profile, adjustments: Adjustments) -> None:
    refused = list(profile.refused)
    if not profile.thinking_levels and not profile.thinking_budget:
        refused.append("reasoning_effort")
    for entry in refused:
        name, _, value = entry.partition(":")
        if name not in body or (value and value != str(body[name])):
            continue
        given = body.pop(name)
        if name in _CAP_FIELDS:
            body.setdefault(_CAP_FIELDS[name], given)
            adjustments.note(name, _CAP_FIELDS[name])
        elif given is not None:
            adjustments.note(name, "unused" if name in HARMLESS_FIELDS or name == "stream_options" else "dropped")


def _mend_schemas(plan: ServerPlan, adjustments: Adjustments) -> None:
    body = plan.body
    if tools := body.get("tools"):
        body["tools"] = [tool | {"function": _with_json_schema(tool["function"], "parameters")} for tool in tools]
        if body["tools"] != tools:
            adjustments.note("tools", "type_lower_cased")
    given = body.get("response_format", {}).get("json_schema")
    if not given or not given.get("schema"):
        return
    described: Json = {"name": "response"} | _with_json_schema(given, "schema")
    if described["schema"] != given["schema"]:
        adjustments.note("response_format", "type_lower_cased")
    described["schema"], plan.wrapped_in = with_object_root(described["schema"])
    if plan.wrapped_in:
        adjustments.note("response_format", "wrapped_in_an_object")
    body["response_format"] = {"type": "json_schema", "json_schema": described}


def _with_json_schema(holder: Json, name: str) -> Json:
    return holder | {name: lower_cased(holder[name])} if name in holder else holder
