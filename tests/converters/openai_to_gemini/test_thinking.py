import pytest

from tests.support.translation import MODEL, OLD_MODEL, refusal, to_gemini

SHOWN = {"includeThoughts": True}


def thinking(model, **fields):
    plan, adjustments = to_gemini(model=model, **fields)
    return plan.body.get("generationConfig", {}).get("thinkingConfig"), [a.partition("=")[2] for a in adjustments]


@pytest.mark.parametrize(
    ("model", "effort", "config", "reported"),
    [
        (MODEL, None, None, []),
        (MODEL, "medium", {"thinkingLevel": "MEDIUM", **SHOWN}, []),
        (MODEL, "max", {"thinkingLevel": "XHIGH", **SHOWN}, ["xhigh"]),
        (MODEL, "none", {"thinkingLevel": "LOW"}, ["low"]),
        ("gemini-3.6-flash", "none", {"thinkingLevel": "MINIMAL"}, ["minimal"]),
        (OLD_MODEL, "none", {"thinkingBudget": 1}, ["budget:1"]),
        ("gemini-2.5-flash-lite", "none", {"thinkingBudget": 0}, []),
        ("gemma-4-31b-it", "medium", {"thinkingLevel": "HIGH", **SHOWN}, ["high"]),
        (OLD_MODEL, "max", {"thinkingBudget": 24576, **SHOWN}, ["budget:24576"]),
        ("gemini-2.5-pro", "none", {"thinkingBudget": 128}, ["budget:128"]),
        ("gemma-3-27b-it", "low", None, ["dropped"]),
    ],
)
def test_effort(model, effort, config, reported):
    assert thinking(model, reasoning_effort=effort) == (config, reported)


@pytest.mark.parametrize(
    ("model", "given", "config", "reported"),
    [
        (MODEL, {"include_thoughts": True}, SHOWN, []),
        (MODEL, {"thinking_budget": 5000}, {"thinkingLevel": "MEDIUM"}, ["medium"]),
        (MODEL, {"thinking_budget": -1}, None, ["model_default"]),
        (MODEL, {"thinking_level": "high", "thinking_budget": 1}, {"thinkingLevel": "HIGH"}, ["dropped"]),
        (OLD_MODEL, {"thinking_budget": -1}, {"thinkingBudget": -1}, []),
        (OLD_MODEL, {"thinking_level": "low"}, {"thinkingBudget": 1024}, []),
    ],
)
def test_thinking_config(model, given, config, reported):
    assert thinking(model, extra_body={"google": {"thinking_config": given}}) == (config, reported)


def test_an_unknown_level_is_refused():
    assert refusal(to_gemini, google={"thinking_config": {"thinking_level": "deep"}}) == "google.thinking_config"
