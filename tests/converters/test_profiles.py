import pytest

from converters.profiles import Profile, profile_for


@pytest.mark.parametrize(
    ("model", "traits"),
    [
        ("gemini-4-hydrogen", {"thinking_levels": ("low", "medium", "high", "xhigh"), "unary_output_limit": None}),
        ("gemini-4-argon", {"thinking_levels": ("low", "medium", "high"), "unary_output_limit": 32768}),
        ("gemini-3.8-flash", {"thinking_levels": ("low", "medium", "high")}),
        ("gemini-3.5-flash-lite", {"thinking_levels": ("minimal", "low", "medium", "high")}),
        ("gemini-3.5-flash-lite", {"ignored": ("temperature", "topP", "topK")}),
        ("gemini-2.5-flash", {"ignored": ("temperature", "topP", "topK"), "thinking_can_stop": False}),
        ("gemini-3.1-flash-lite", {"ignored": ()}),
        ("gemini-2.5-pro", {"thinking_budget": (128, 32768), "thinking_can_stop": False, "json_with_tools": False}),
        ("gemini-2.5-flash-lite", {"thinking_budget": (512, 24576), "thinking_can_stop": True}),
        (
            "gemini-2.5-flash-image",
            {"kind": "image", "thinking_budget": None, "image_sizes": (), "signs_pictures": False},
        ),
        ("gemini-3-pro-image", {"signs_pictures": True}),
        ("gemini-nano-banana-2.1", {"kind": "image"}),
        ("gemma-3-27b-it", {"system_instruction": False}),
        ("gemini-3.8-flash-tts", {"kind": "speech", "thinking_levels": ()}),
        ("gemini-3.5-transcribe", {"kind": "transcription"}),
        ("gemini-embedding-2", {"kind": "embedding", "task_in_text": True}),
        ("gemini-embedding-001", {"kind": "embedding", "task_in_text": False}),
    ],
)
def test_known_models(model, traits):
    assert {name: getattr(profile_for(model), name) for name in traits} == traits


@pytest.mark.parametrize("model", ["gemini-9-xenon", "imagery"])
def test_an_unknown_model_is_taken_for_a_new_chat_model(model):
    assert profile_for(model) == Profile(max_tokens_field=profile_for(model).max_tokens_field)
