import io
import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from converters.batches import matching
from converters.batches.lines import InputSplitter
from converters.batches.matching import Matcher, ResultMatcher
from converters.batches.notes import LineNotes, LineNotesWriter


def notebook_of(notes):
    writer = LineNotesWriter()
    for note in notes:
        writer.add(note)
    return LineNotes(writer.finish())


@given(
    st.lists(st.sampled_from(["", " ", '{"a": "é\u2028😀"}', "{}"]), max_size=6),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.integers(1, 9),
)
def test_lines_are_the_same_wherever_the_pieces_are_cut(texts, ending, encoding, size):
    data = ending.join(texts).encode(encoding)
    splitter = InputSplitter(100)
    found = [line for start in range(0, len(data), size) for line in splitter.feed(data[start : start + size])]
    found += splitter.feed(b"", last=True)
    assert found == [(number, text.encode()) for number, text in enumerate(texts, 1) if text.strip()]


def test_any_note_can_be_read_by_its_place():
    notes = [{"id": f"line\n{number}" * (number % 50), "calls": 1} for number in range(2000)]
    notebook = notebook_of(notes)
    assert [notebook[place] for place in range(len(notebook))] == notes


@pytest.mark.parametrize("room", [1, 10_000, 2**25])
def test_each_line_is_matched_once_however_little_room_there_is(monkeypatch, room):
    monkeypatch.setattr(matching, "MAX_WAITING_BYTES", room)
    calls = [number % 5 for number in range(40)]
    keys = [f"{place}-{call}" for place, count in enumerate(calls) for call in range(count)]
    given_keys = random.Random(1).choices(keys, k=2 * len(keys))
    matcher = Matcher(notebook_of({"calls": count} for count in calls))
    matches = []
    while not matches or matcher.needs_another_pass:
        for key in given_keys:
            matches += filter(None, [matcher.feed(json.dumps({"key": key}).encode())])
            assert matcher.reserved <= max(room, 2500)
        matches += matcher.end_pass()
    assert sorted(match.place for match in matches) == list(range(40))
    for match in matches:
        wanted = [f"{match.place}-{call}" for call in range(calls[match.place])]
        assert match.results == [{"key": key} if key in given_keys else None for key in wanted]


def test_one_reading_matches_each_line_once_in_any_order():
    calls = [number % 5 for number in range(40)]
    keys = [f"{place}-{call}" for place, count in enumerate(calls) for call in range(count)]
    given_keys = random.Random(1).choices(keys, k=2 * len(keys))
    matcher = ResultMatcher(notebook_of({"calls": count} for count in calls), io.BytesIO())
    matches = [matcher.feed(json.dumps({"key": key}).encode()) for key in given_keys]
    matches = [*filter(None, matches), *matcher.leftovers()]
    assert sorted(match.place for match in matches) == list(range(40))
    assert matcher.counts.found == len(set(given_keys))
    for match in matches:
        wanted = [f"{match.place}-{call}" for call in range(calls[match.place])]
        assert match.results == [{"key": key} if key in given_keys else None for key in wanted]
