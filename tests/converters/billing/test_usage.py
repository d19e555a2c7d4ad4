import pytest

from converters.billing.usage import Usage


@pytest.mark.parametrize(
    ("counts", "usage"),
    [
        ({}, Usage()),
        ({"promptTokenCount": 5, "candidatesTokenCount": 2, "thoughtsTokenCount": 3}, Usage(5, 5, reasoning=3)),
        ({"promptTokenCount": 5, "toolUsePromptTokenCount": 4, "cachedContentTokenCount": 2}, Usage(9, cached=2)),
        ({"promptTokenCount": 5, "responseTokenCount": 2}, Usage(5, 2)),
        ({"candidatesTokenCount": 2, "totalTokenCount": 9}, Usage(7, 2)),
    ],
)
def test_counts_keep_their_meaning_in_each_format(counts, usage):
    assert Usage.from_gemini(counts) == Usage.from_gemini(usage.for_gemini()) == usage
    assert Usage.from_openai(usage.for_chat()) == usage
