"""Handles requests and replies that need no translation, since the client and the upstream share a format.

Every field is kept, known or not, and only the gateway's own additions are touched.
"""

from collections.abc import Container
from typing import Any

from converters.adjustments import Adjustments
from converters.billing.usage import Usage
from converters.chat.defaults import with_chat_defaults
from converters.chat.options import google_options
from converters.chat.signatures import record_key
from converters.errors import InvalidRequest, UpstreamError
from converters.finish_reasons import block_reason_in, finish_reason_in
from converters.jsonio import Json, without_none
from converters.openai_to_gemini import generation
from converters.profiles import Profile
from converters.wire.gemini import camel_case

_GEMINI_ONLY = ("google", "safety_settings")


def require_list(body: Json, field: str, single_allowed: bool = False) -> None:
    """Raises `InvalidRequest` unless the field is a list with an item, which even an untranslated body needs."""
    value = body.get(field)
    if not value or not isinstance(value, (list, dict) if single_allowed else list):
        raise InvalidRequest(f"'{field}' is required, and must be a list with at least one item.", param=field)


def for_openai_server(request: Json, model: str, adjustments: Adjustments, own: Container[int] = ()) -> Json:
    """Returns the request without what was added for Gemini.

    `own` holds the indices of the messages that this server wrote, which are left alone.
    """
    body = request | {"model": model}
    for field in _GEMINI_ONLY:
        if body.pop(field, None):
            adjustments.drop(field)
    extra = body.get("extra_body")
    if isinstance(extra, dict) and "google" in extra:
        adjustments.drop("extra_body.google")
        body["extra_body"] = {name: value for name, value in extra.items() if name != "google"}
        if not body["extra_body"]:
            del body["extra_body"]
    if isinstance(body.get("messages"), list):
        body["messages"] = [
            message if index in own else _without_gemini_marks(message, adjustments)
            for index, message in enumerate(body["messages"])
        ]
    return body


def _without_gemini_marks(message: Any, adjustments: Adjustments) -> Any:
    """Returns a message that Gemini wrote without its signatures and thoughts, and any other as it is."""
    if not isinstance(message, dict) or message.get("role") != "assistant":
        return message
    calls = message["tool_calls"] if isinstance(message.get("tool_calls"), list) else []
    ours = any(isinstance(call, dict) and record_key(str(call.get("id"))) for call in calls)
    pictures = message["images"] if isinstance(message.get("images"), list) else []
    if not ours and not any(map(_is_signed, [message, *calls, *pictures])):
        return message
    # Some servers need their own reasoning_content back, so it goes only from turns that Gemini wrote.
    cleaned = _without(message, ("extra_content", "reasoning_content"))
    for name, holders in (("tool_calls", calls), ("images", pictures)):
        if holders:
            cleaned[name] = [_without(item, ("extra_content",)) if _is_signed(item) else item for item in holders]
    if cleaned != message:
        adjustments.note("messages", "gemini_fields_removed")
    return cleaned


def _is_signed(holder: Any) -> bool:
    if not isinstance(holder, dict):
        return False
    extra = holder.get("extra_content")
    return isinstance(extra, dict) and "google" in extra


def _without(fields: Json, names: tuple[str, ...]) -> Json:
    return {name: value for name, value in fields.items() if name not in names}


def with_gemini_defaults(body: Json, defaults: Json, profile: Profile) -> Json:
    """Returns a Gemini request with the model's defaults filled in, under the spelling that it uses."""
    tuning = with_chat_defaults({}, defaults)
    if not tuning:
        return body
    # The operator chose these, so what a model cannot take of them is not the client's to hear about.
    unreported = Adjustments()
    options = google_options(tuning, unreported)
    config = generation.generation_config(tuning, options, profile, unreported) | options.get("generationConfig", {})
    stops, _ = generation.split_stops(tuning, profile, unreported)
    if stops:
        config["stopSequences"] = stops
    body = _fill_missing(body, generation.top_level_settings(tuning, options, profile, unreported))
    key = "generation_config" if "generation_config" in body else "generationConfig"
    given = body.get(key) or {}
    if not config or not isinstance(given, dict):
        return body
    return body | {key: _fill_missing(given, config)}


def with_embed_defaults(request: Json, defaults: Json) -> Json:
    """Returns a Gemini embedding request with the model's default size and task, where it sets none.

    One with an `embedContentConfig` is left alone.
    """
    if not defaults or any(camel_case(name) == "embedContentConfig" for name in request):
        return request
    wanted = {"outputDimensionality": defaults.get("dimensions"), "taskType": defaults.get("task_type")}
    return _fill_missing(request, without_none(wanted))


def naming(message: Any, model: str, always: bool = True) -> Json:
    """Returns a request with its `model` set. Without `always`, it only replaces one that is there.

    Gemini refuses a body whose `model` differs from the one in the URL, as it would after an alias.
    """
    if not isinstance(message, dict):
        raise InvalidRequest("A nested request must be a JSON object.")
    if always or "model" in message:
        return message | {"model": f"models/{model}"}
    return message


def _fill_missing(message: Json, defaults: Json) -> Json:
    """Adds the defaults that a message lacks under either spelling, camelCase or snake_case."""
    given = {camel_case(name) for name, value in message.items() if value is not None}
    missing = {name: value for name, value in defaults.items() if name not in given}
    return {name: value for name, value in message.items() if camel_case(name) not in missing} | missing


class ReplyWatcher:
    """Follows a reply that passes through, for its usage and to tell a finished reply from a cut one."""

    def __init__(self) -> None:
        self.usage = Usage()
        self.id: str | None = None
        self.model: str | None = None
        self._reasons: dict[int, str | None] = {}

    @property
    def finish_reasons(self) -> list[str]:
        return [reason for reason in self._reasons.values() if reason]

    @property
    def is_finished(self) -> bool:
        """Whether there is a choice, and every choice has had a finish reason."""
        return bool(self._reasons) and all(self._reasons.values())

    def read_gemini(self, event: Json) -> None:
        self.id = self.id or event.get("responseId")
        self.model = self.model or event.get("modelVersion")
        counts = event.get("usageMetadata")
        if counts:
            self.usage = Usage.from_gemini(counts)
        feedback = event.get("promptFeedback")
        if feedback and block_reason_in(feedback):
            self._note_choice(0, feedback["blockReason"])
        for candidate in event.get("candidates") or ():
            self._note_choice(candidate.get("index", 0), finish_reason_in(candidate))

    def read_openai(self, chunk: Json) -> None:
        self.id = self.id or chunk.get("id")
        self.model = self.model or chunk.get("model")
        usage = chunk.get("usage")
        if usage:
            self.usage = Usage.from_openai(usage)
        for choice in chunk.get("choices") or ():
            self._note_choice(choice.get("index", 0), choice.get("finish_reason"))

    def require_finished(self) -> None:
        if not self.is_finished:
            raise UpstreamError(
                "The upstream's reply ended without a finish reason, so it is incomplete.", cause="cut_reply"
            )

    def _note_choice(self, index: int, finish_reason: Any) -> None:
        if finish_reason:
            self._reasons[index] = str(finish_reason)
        else:
            self._reasons.setdefault(index, None)
