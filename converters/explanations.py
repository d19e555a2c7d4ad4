"""Explains each adjustment in plain words."""

from typing import NamedTuple

ACTIONS = {
    "dropped": "Not sent, because this model cannot take it. It could have changed the answer.",
    "unused": "Not sent. It cannot change the answer.",
    "ignored_by_model": "Sent, but this model is known to ignore it.",
    "ignored_by_server": "Sent, but the reply shows that the server did not follow it.",
    # Settings
    "applied": "Applied to the request's settings, and taken out of the history.",
    "applied_by_gateway": "The upstream cannot apply or name all the stop sequences, so the gateway cuts the answer.",
    "asked_for_as_style": "The model has no such setting, so it was asked for in words.",
    "auto": "The model has no such choice, so it was left to decide for itself.",
    "chosen_by_config": "The address names a project and a location, but the gateway's config decides both.",
    "described_not_enforced": "Described to the model in the prompt. Nothing enforces it.",
    "first_call_only": "The model cannot be held to one tool call, so only its first is passed on.",
    "held_by_cache": "Not sent, because the context cache that the request names already holds it.",
    "left_at_google": "Only the gateway's record was removed, as its key has left the config. Google's copy expires.",
    "limited_to_48_hours": "Gemini deletes every file after 48 hours, so it expires sooner than was asked.",
    "limits_visible_answer": "The limit applies to the visible answer alone. The model got extra room to think.",
    "max_completion_tokens": "Sent as max_completion_tokens, the name that this server takes.",
    "max_tokens": "Sent as max_tokens, the name that this server takes.",
    "model_default": "Left to the model's own default.",
    "overridden_by_max_completion_tokens": "Not used, because max_completion_tokens is also set.",
    "overridden_by_thinking_config": "Not used, because Google's own thinking_config is also set.",
    "parallel_calls": "Each choice was made by a call of its own, and each call is billed.",
    "requested_upstream": "The gateway asked the upstream for usage, so that it can count the tokens.",
    "read_as_responses": "The body is in the Responses format. It was translated, and answered as chat.",
    "respelled": "Written in another API's spelling, and read as what it means there.",
    "sent_as_text_prefix": "This model has no such setting, so it was written before the text.",
    "sent_as_user_message": "Sent as a user's message to a chat model, which may answer it and not continue it.",
    "sent_beside_cache": "Gemini takes no system prompt beside a context cache, so it was sent as a user's message.",
    "sent_as_vocabulary": "Sent as a list of words to listen for.",
    "tokens_decoded": "The input was token numbers, which were turned back into text.",
    "wrapped_to_32_bits": "Too large for the model, so it was wrapped to 32 bits.",
    # Histories
    "billing_line_removed": "Claude Code's billing line was left out, because it would spoil the upstream's cache.",
    "closing_user_turn_added": "The history ended with the model's turn, so a short user turn was added.",
    "empty_removed": "The message was empty, and was left out.",
    "fetched": "The gateway downloaded the link and sent its content.",
    "filled_in": "The upstream requires this and would not take what was given, so it was worked out.",
    "foreign_state_removed": "Signatures or reasoning that another upstream issued were left out.",
    "gemini_fields_removed": "Fields that only Gemini understands were left out.",
    "late_result_moved_to_its_call": "The tool result came after later messages, and was moved next to its call.",
    "late_system_sent_as_user": "A system message in mid-conversation was sent as the user's.",
    "lone_surrogate_replaced": "Half of a Unicode character was replaced with U+FFFD.",
    "markdown_picture_sent_as_picture": "A picture embedded in Markdown was sent as a picture, and not as text.",
    "media_sent_after_results": "Media in a tool result was sent just after the results.",
    "media_sent_as_user": "This role cannot carry media, so the media was sent as the user's.",
    "merged_with_previous_assistant_turn": "Joined to the assistant message before it.",
    "opening_user_turn_added": "The history began with the model's turn, so a short user turn was put first.",
    "orphan_result_sent_as_text": "The tool result answers no call, so it was sent as text.",
    "own_state_restored": "What this upstream issued in an earlier turn was put back.",
    "paired_by_order": "The tool result's id matches no call, so it was paired with one by position.",
    "placeholder": "The upstream requires this value and the original is not known, so a placeholder was sent.",
    "replaced_by_compaction": "What came before the last compaction block was left out. Its summary stands for it.",
    "plain_form": "Sent with one system message and with text as strings, the only form that this server reads.",
    "replayed_items_counted_once": "Items that previous_response_id already stands for were not sent a second time.",
    "sent_as_media": "The upstream has no such type, so the media in it was sent by itself.",
    "sent_as_text": "The upstream has no place for this, so it was written into the text.",
    "system_sent_as_user": "The system message was sent as the user's.",
    "unanswered_call_marked": "A tool call had no result, so one was added that says so.",
    "unparsable_arguments_wrapped": "The call's arguments were not a JSON object, and were wrapped in one.",
    # Tools and schemas
    "all_of_merged": "The parts of an allOf were merged into one schema.",
    "asked_for_in_system_instruction": "The format was asked for in the system instruction. Nothing enforces it.",
    "boolean_bound_to_number": "A true or false exclusive bound was rewritten as a number.",
    "const_to_enum": "A const was rewritten as an enum with one value.",
    "duplicate_replaces_earlier": "Two tools have this name, and the later one was sent.",
    "emulated_by_function": "The format was sent as a function, whose arguments become the answer.",
    "grammar_described_not_enforced": "The tool's grammar was described to the model. Nothing enforces it.",
    "held_back": "A deferred tool is not declared until the history loads it.",
    "nullable_to_type": "The nullable keyword was rewritten as a type that includes null.",
    "other_tools_left_out": "Only the tools that this allows were declared, because many servers cannot read it.",
    "ref_loop_made_nullable": "A schema that must contain itself was allowed to be null, so that it can end.",
    "ref_moved_to_defs": "The target of a $ref was moved to $defs.",
    "ref_siblings_wrapped": "A $ref had other keywords beside it, so it was wrapped to stand alone.",
    "renamed": "The upstream refuses this name, so it saw another. Replies use yours.",
    "required_declared": "A required property was not declared, so it was added to the properties.",
    "required_to_list": "The required keyword was rewritten as a list of names.",
    "root_typed": "The schema's root was given the type object.",
    "schema_supplied": "Only Claude knows this tool by heart, so it was declared with a schema of the gateway's own.",
    "tuple_to_prefix_items": "A list in items was rewritten as prefixItems.",
    "type_lower_cased": "A type's name was put in lower case.",
    "validated_sent_as_auto": "The model is free to call a tool or not, but nothing holds its calls to their schemas.",
    "wrapped_in_an_object": "The server needs an object at the schema's root, so the schema was wrapped in one.",
    # Replies
    "configured_price": "The upstream stated a cost of its own, but the price in the config was used.",
    "continued": "The reply stopped early, so the model was called again to go on.",
    "data_url": "The gateway keeps no files, so the URL holds the picture itself.",
    "empty_retried": "The model's reply was empty, so it was asked again.",
    "estimated": "The upstream gave no token count, so this is the gateway's estimate.",
    "fence_removed": "The model put its JSON in a Markdown fence, which was removed.",
    "reply_discarded": "The request only warms the cache, so one token was asked for and left out.",
    "batch_already_created": "The SDK sent the request again, so it was given the batch that its first try made.",
    "refused": "This line of the batch cannot be sent. The batch's error file will say why.",
    "not_echoed": "Sent, but the result does not repeat it, because the gateway keeps no prompt of a batch.",
    "other_source_used": "The model used a page that may be outside the list of domains. Its link was left out.",
    "sources_filtered": "Sources outside the list of domains are left out. The model may still have read them.",
    "speakers_not_told_apart": "This model does not tell speakers apart.",
    "thinking_not_shown": "Only Claude writes this kind of note about its thinking, so no thinking is shown.",
    "text_follows_search": "The text was held back until the search could be reported before it.",
}

ACTIONS_WITH_VALUE = {
    "budget": "Sent as a thinking budget of {} tokens, the nearest that this model has.",
    "deployment": "The address names the deployment {}, which was used as the model.",
    "fallback": "The first choice was failing, so the request went to the fallback {}.",
    "no_verdict": "A tool call got no verdict from the judge model ({}), so it was not allowed.",
    "pcm": "The audio is raw PCM in a format other than the usual: {}.",
    "read_as": "This is another API's name for the field, so it was read as {}.",
    "served_as": "The upstream served the request in the tier {}.",
    "translator": "A transcription model cannot translate, so {} did.",
    "type": "Sent with the media type {}.",
}
"""For an action of the form `name:value`."""

_FIELDS_WITH_VALUE = {
    "finish_reason": "The upstream's own reason for ending was {}, which this API has no name for.",
    "output_format": "The model made the picture as {}.",
    "reasoning_effort": (
        "Sent with the thinking level {}: the model's nearest to the one asked for, or its least if none was."
    ),
    "size": "The model makes only certain shapes, and the nearest is {}.",
}
_OTHER_VALUE = "The nearest value that the model has was used instead: {}."


class Explanation(NamedTuple):
    """One adjustment, with the sentence that explains it."""

    param: str
    action: str
    text: str


def in_words(param: str, action: str) -> str:
    """Returns the sentence for an adjustment. An action that is in no table is the value that was used instead."""
    name, colon, value = action.partition(":")
    if colon and name in ACTIONS_WITH_VALUE:
        return ACTIONS_WITH_VALUE[name].format(value)
    template = _FIELDS_WITH_VALUE.get(param.rpartition(".")[2], _OTHER_VALUE)
    return ACTIONS.get(action) or template.format(action)


def explain_header(header: str | None) -> list[Explanation]:
    """Explains each entry in a value of `x-gateway-adjustments`."""
    explanations = []
    for entry in filter(None, map(str.strip, (header or "").split(","))):
        # A field's name is the client's, and may itself hold an equals sign.
        param, equals, action = entry.rpartition("=")
        if equals:
            explanations.append(Explanation(param, action, in_words(param, action)))
        elif entry.startswith("+"):
            explanations.append(Explanation("", entry, "The list was cut here. `gemini-gateway explain` shows it all."))
    return explanations
