import pytest

from converters.billing.tokens import TokenEstimator, prompt_characters
from tests.support.translation import image, user


def test_text_counts_and_media_is_a_fixed_amount():
    assert prompt_characters({"model": "long-name", "messages": [user("Hello"), user([image("x" * 9999)])]}) == 1005


def test_the_estimate_starts_at_four_characters_a_token_and_adapts_for_each_model():
    estimator = TokenEstimator()
    for _ in range(30):
        estimator.observe("dense", 1000, 500)
        estimator.observe("silent", 1000, 0)
    assert estimator.estimate("dense", 400) == pytest.approx(200, abs=1)
    assert estimator.estimate("silent", 400) == estimator.estimate("other", 400) == 100
