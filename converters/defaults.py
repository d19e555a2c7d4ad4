"""A model's configured defaults, which a request overrides."""

from converters.jsonio import Json

EMBEDDING_DEFAULTS = frozenset({"dimensions", "task_type"})
_OUTPUT_CAPS = ("max_tokens", "max_completion_tokens")


def with_chat_defaults(request: Json, defaults: Json) -> Json:
    if not defaults:
        return request
    capped = any(request.get(name) is not None for name in _OUTPUT_CAPS)
    skipped = EMBEDDING_DEFAULTS.union(_OUTPUT_CAPS if capped else ())
    return _filled(request, {name: value for name, value in defaults.items() if name not in skipped})


def with_embedding_defaults(request: Json, defaults: Json) -> Json:
    return _filled(request, {name: value for name, value in defaults.items() if name in EMBEDDING_DEFAULTS})


def _filled(request: Json, defaults: Json) -> Json:
    return request | {name: value for name, value in defaults.items() if request.get(name) is None}
