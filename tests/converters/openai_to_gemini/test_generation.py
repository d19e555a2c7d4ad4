import pytest

from converters.profiles import Profile
from tests.support.translation import refusal, to_gemini


@pytest.mark.parametrize(
    ("fields", "config", "adjustments"),
    [
        ({"temperature": None, "presence_penalty": 0, "service_tier": "auto"}, {}, []),
        ({"temperature": 0}, {"temperature": 0}, ["temperature=ignored_by_model"]),
        ({"frequency_penalty": 1, "top_k": -1}, {}, ["top_k=dropped", "frequency_penalty=dropped"]),
        ({"user": "u", "logit_bias": {"1": 1}}, {}, ["user=unused", "logit_bias=dropped"]),
        ({"max_tokens": 9.0}, {"maxOutputTokens": 9}, []),
        (
            {"max_tokens": 9, "max_completion_tokens": 5},
            {"maxOutputTokens": 5},
            ["max_tokens=overridden_by_max_completion_tokens"],
        ),
        ({"seed": 2**32 + 1}, {"seed": 1}, ["seed=wrapped_to_32_bits"]),
        ({"stop": "x"}, {"stopSequences": ["x"]}, []),
        ({"stop": ["", *"aabcdef"]}, {"stopSequences": [*"abcde"]}, ["stop=applied_by_gateway"]),
        ({"modalities": ["text", "image"]}, {"responseModalities": ["TEXT", "IMAGE"]}, []),
        ({"response_format": {"type": "json_object"}}, {"responseMimeType": "application/json"}, []),
        ({"google": {"title": "T"}}, {}, ["google.title=dropped"]),
        (
            {"google": {"generation_config": {"candidate_count": 2, "top_k": 1}}},
            {"topK": 1},
            ["google.generation_config.candidate_count=dropped"],
        ),
    ],
)
def test_generation_config(fields, config, adjustments):
    plan, reported = to_gemini(**fields)
    assert (plan.body.get("generationConfig", {}), reported) == (config, adjustments)


def test_top_level_settings():
    safety = [{"category": "HARM_CATEGORY_HARASSMENT", "threshold": "OFF"}]
    plan, reported = to_gemini(store=False, service_tier="fast", safety_settings=safety, google={"cached_content": "c"})
    del plan.body["contents"]
    assert plan.body == {"store": False, "serviceTier": "priority", "safetySettings": safety, "cachedContent": "c"}
    assert reported == ["service_tier=priority"]


def test_each_choice_has_its_own_seed():
    plan = to_gemini(n=2, seed=2**31 - 1)[0]
    assert [plan.body_for(choice)["generationConfig"]["seed"] for choice in range(plan.choices)] == [
        2**31 - 1,
        -(2**31),
    ]


def test_logprobs_on_a_model_that_has_them():
    plan = to_gemini(model=Profile(logprobs=True), logprobs=True, top_logprobs=2)[0]
    assert plan.body["generationConfig"] == {"responseLogprobs": True, "logprobs": 2}


@pytest.mark.parametrize(("field", "value"), [("logprobs", True), ("modalities", ["audio"]), ("audio", {"voice": "x"})])
def test_what_would_change_the_answer_is_refused(field, value):
    assert refusal(to_gemini, **{field: value}) == field
