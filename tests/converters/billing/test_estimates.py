import pytest

from converters.billing.estimates import CostEstimator, RequestSize
from converters.billing.prices import Price

PRICE = Price(input=1, output=10)
KINDS = ["own", "anybody's"]


def test_a_picture_counts_as_a_picture_and_not_as_its_base64():
    text = RequestSize.of({"input": "tide " * 100_000})
    picture = RequestSize.of({"source": {"data": "iVBORw0KGgo" * 100_000}})
    assert (text.characters, picture.characters) == (500_000, 4000)


def test_the_first_estimate_is_the_input_and_a_usual_answer_for_each_choice():
    assert CostEstimator().estimate(KINDS, RequestSize(4_000_000, 2), PRICE) == pytest.approx(2 * 1.02, rel=1e-3)


def test_later_estimates_follow_the_real_cost_and_the_size():
    estimator = CostEstimator()
    estimator.observe(KINDS, RequestSize(4_000_000), PRICE, 0.1)  # Mostly cached.
    estimates = [estimator.estimate(KINDS, RequestSize(size), PRICE) for size in (2_000_000, 4_000_000, 8_000_000)]
    assert estimates == pytest.approx([0.05, 0.1, 1.1], rel=1e-3)
    assert estimator.estimate(["newcomer's", "anybody's"], RequestSize(4_000_000), PRICE) == pytest.approx(0.1)
