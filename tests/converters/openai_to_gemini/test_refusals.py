from dataclasses import replace

import pytest

from converters.openai_to_gemini.refusals import learn_from_refusal
from converters.profiles import Profile

PROFILE = Profile(refused=(), thinking_can_stop=True)
SENT = {"generationConfig": {"topP": 1, "presencePenalty": 1, "thinkingConfig": {"thinkingLevel": "LOW"}}}


@pytest.mark.parametrize(
    ("message", "learned"),
    [
        ("top_p is not supported.", {"refused": ("topP",)}),
        ("Penalty is not enabled for this model", {"refused": ("presencePenalty",)}),
        ("Media resolution is not supported.", {"refused": ("mediaResolution",)}),
        ("Thinking level LOW is not supported for this model.", {"thinking_levels": ("medium", "high")}),
        ("Thinking level is not supported for this model.", {"thinking_levels": (), "thinking_budget": (512, 24576)}),
        ("Thinking is not enabled for this model", {"thinking_levels": ()}),
        ("Budget 0 is invalid. This model only works in thinking mode.", {"thinking_can_stop": False}),
        ("The thinking budget 1 is invalid. Choose a value between 128 and 999.", {"thinking_budget": (128, 999)}),
        ("Developer instruction is not enabled for this model", {"system_instruction": False}),
        ("Tool use with a response mime type: 'application/json' is unsupported", {"json_with_tools": False}),
        ("temperature is not supported.", None),
        ("top_p must be in the range [0, 1].", None),
        ("Unsupported MIME type: image/bmp", None),
    ],
)
def test_what_a_refusal_teaches(message, learned):
    assert learn_from_refusal(message, SENT, PROFILE) == (learned and replace(PROFILE, **learned))
