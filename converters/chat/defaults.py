"""A model's configured defaults, which a request overrides."""

from converters.jsonio import Json
from converters.wire.gemini import canonical

EMBEDDING_DEFAULTS = frozenset({"dimensions", "task_type"})
_OUTPUT_CAPS = ("max_tokens", "max_completion_tokens")
_THINKING_AMOUNTS = ("thinkingLevel", "thinkingBudget")


def with_chat_defaults(request: Json, defaults: Json, google_options: Json | None = None) -> Json:
    """Returns a chat request with the model's defaults in the fields that it leaves unset.

    `google_options` are those that travel beside the request. They too win over the defaults.
    """
    if not defaults:
        return request
    skipped = EMBEDDING_DEFAULTS
    if any(request.get(name) is not None for name in _OUTPUT_CAPS):
        skipped = skipped.union(_OUTPUT_CAPS)
    if defaults.get("google") and request.get("google") is None:
        defaults = defaults | {"google": _options_under(request, google_options or {}, defaults["google"])}
    return _filled(request, {name: value for name, value in defaults.items() if name not in skipped})


def with_embedding_defaults(request: Json, defaults: Json) -> Json:
    """Returns an embedding request with the model's default size and task, where it sets none."""
    return _filled(request, {name: value for name, value in defaults.items() if name in EMBEDDING_DEFAULTS})


def _options_under(request: Json, beside: Json, options: Json) -> Json:
    """Returns the default `google` options, less those that the request sets in other fields.

    The translation prefers `google` to those fields, so a default left in would override the request.
    """
    extra_body = request.get("extra_body")
    given = {}
    if isinstance(extra_body, dict):
        given = canonical(extra_body.get("google") or {})
    if not isinstance(given, dict):
        return options
    given = beside | given
    options = canonical(options)
    kept = {name: value for name, value in options.items() if name not in given}
    if request.get("safety_settings"):
        kept.pop("safetySettings", None)
    asked = given.get("thinkingConfig", {})
    if "thinkingConfig" in options and isinstance(asked, dict):
        kept["thinkingConfig"] = _thinking_under(asked, request.get("reasoning_effort"), options["thinkingConfig"])
    return kept


def _thinking_under(asked: Json, effort: object, default: Json) -> Json:
    """Merges the request's `thinkingConfig` over the default one."""
    # How much to think and whether to show it are separate choices, and a request may make only one.
    if effort == "none":
        return asked
    if effort or any(name in asked for name in _THINKING_AMOUNTS):
        default = {name: value for name, value in default.items() if name not in _THINKING_AMOUNTS}
    return default | asked


def _filled(request: Json, defaults: Json) -> Json:
    return request | {name: value for name, value in defaults.items() if request.get(name) is None}
