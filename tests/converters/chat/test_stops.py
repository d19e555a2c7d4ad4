from hypothesis import given
from hypothesis import strategies as st

from converters.chat.stops import StopFilter
from tests.support.replies import call, event
from tests.support.translation import read_choice, to_gemini


@given(st.lists(st.text("abc", max_size=4)), st.lists(st.text("abc", min_size=1, max_size=4), min_size=1, max_size=3))
def test_text_ends_at_the_first_completed_stop_however_it_is_cut(pieces, stops):
    text = "".join(pieces)
    ends = ((end, end - len(s)) for end in range(len(text) + 1) for s in stops if text[:end].endswith(s))
    stop_filter = StopFilter(stops)
    passed = "".join(stop_filter.feed(piece) for piece in pieces if not stop_filter.stopped) + stop_filter.flush()
    assert passed == text[: min(ends, default=(0, None))[1]]


def test_only_a_possible_start_is_held_back():
    assert StopFilter(["END"]).feed("Even EN") == "Even "


def test_nothing_after_a_stop_arrives():
    choice = read_choice([event("a EN"), event("D b", call("f"))], to_gemini(stop=[*"12345", "END"])[0])
    assert (choice["message"]["content"], choice["finish_reason"]) == ("a ", "stop")
