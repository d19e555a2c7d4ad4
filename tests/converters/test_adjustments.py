from converters.adjustments import Adjustments
from tests.support.translation import refusal


def test_only_unused_fields_with_a_value_are_reported():
    adjustments = Adjustments()
    adjustments.drop_others({"a": 1, "b": None, "c": [], "d": 0, "e": "x"}, used=("a",), harmless=("e",), prefix="p.")
    assert adjustments.entries() == ["p.d=dropped", "p.e=unused"]


def test_the_header_is_bounded_ascii_with_dropped_fields_first():
    adjustments = Adjustments()
    for index in range(500):
        adjustments.note(f"messages[{index}]", "empty_removed")
    adjustments.drop("é\r\n, x")
    header = adjustments.header()
    assert header.startswith("?????x=dropped, messages[0]=empty_removed")
    assert header.endswith(" more")
    assert len(header) < 1024


def test_strict_mode_refuses_only_dropped_fields():
    adjustments = Adjustments()
    adjustments.note("seed", "wrapped_to_32_bits")
    later = adjustments.copy()
    later.drop("logit_bias")
    adjustments.refuse_dropped()
    assert refusal(later.refuse_dropped) == "logit_bias"
