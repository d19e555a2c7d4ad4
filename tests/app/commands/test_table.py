import pytest

from app.commands.table import dollars


@pytest.mark.parametrize(
    ("amount", "shown"),
    [
        (None, "unknown"),
        (0, "$0.00"),
        (4e-7, "$0.0000004"),
        (0.05, "$0.05"),
        (0.10935, "$0.109"),
        (1234.5, "$1,234.50"),
    ],
)
def test_dollars_are_short_and_never_round_to_nothing(amount, shown):
    assert dollars(amount) == shown
