"""Fields and values of the chat format that several converters must agree on."""

UNKNOWN_FINISH_REASON = "upstream_finish_reason"
"""The field of a choice that holds a server's finish reason, if OpenAI has no name for it."""
FAILED_REASONS = ("error", "abort", "insufficient_system_resource", "network_error")
"""Finish reasons that some servers give in place of an error."""

SAMPLING = {
    "temperature": "temperature",
    "top_p": "topP",
    "top_k": "topK",
    "seed": "seed",
    "presence_penalty": "presencePenalty",
    "frequency_penalty": "frequencyPenalty",
}
"""Gemini's name for each of chat's sampling fields."""

HARMLESS_FIELDS = frozenset(
    {"user", "metadata", "safety_identifier", "prediction", "client_metadata"}
    | {"prompt_cache_key", "prompt_cache_options", "prompt_cache_retention"}
)
"""Fields that cannot change the answer, so leaving one out is reported as `unused` and not as `dropped`."""

STREAM_FIELDS = ("stream", "stream_options")
