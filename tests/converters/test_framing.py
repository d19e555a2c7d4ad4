import json
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from converters import framing
from converters.errors import UpstreamError
from converters.framing import EventReader, named_sse, sse
from tests.support.strategies import texts, values


def line(event):
    return json.dumps(event, ensure_ascii=False)


def spread(event):
    return json.dumps(event, indent=1)


FRAMINGS = {
    "sse": lambda events: "".join(f"data: {line(event)}\r\n\r\n" for event in events),
    "decorated": lambda events: (
        "\ufeff" + "".join(f": ping {{\nevent: x\ndata:{line(event)}\n\n" for event in events) + "data: [DONE]\n\n"
    ),
    "no blank lines": lambda events: "\n".join(f"data: {line(event)}" for event in events),
    "many data lines": lambda events: "".join("data: " + spread(e).replace("\n", "\ndata: ") + "\n\n" for e in events),
    "array": lambda events: "[" + "\n,\r\n".join(map(spread, events)) + "]",
    "lines": lambda events: "\n".join(map(line, events)),
    "bare tail": lambda events: FRAMINGS["sse"](events[:-1]) + spread(events[-1]),
}
cuts = st.lists(st.integers(0, 300), max_size=8)


def read(data, cuts=()):
    reader = EventReader()
    pieces = [data[start:end] for start, end in pairwise([0, *sorted(cuts), len(data)])]
    return [event for piece in pieces for event in reader.feed(piece)] + reader.finish()


def outcome(data, cuts=()):
    try:
        return read(data, cuts)
    except UpstreamError:
        return "failed"


@given(st.lists(st.dictionaries(texts, values | texts, max_size=2), min_size=1, max_size=3), cuts)
def test_every_framing_gives_the_same_events_wherever_it_is_cut(events, cuts):
    for frame in FRAMINGS.values():
        data = frame(events).encode()
        assert read(data, cuts) == read(data, range(len(data))) == events


@given(
    st.lists(st.sampled_from([b"data: ", b"{", b"}", b"{}", b'"', b"\\", b"\n", b"\r", b"[", b",", b"\xff", b"1"])),
    cuts,
)
def test_damaged_bytes_have_the_same_outcome_wherever_they_are_cut(tokens, cuts):
    data = b"".join(tokens)
    assert outcome(data) == outcome(data, cuts) == outcome(data, range(len(data)))


def test_an_event_broken_by_a_line_end_fails_even_when_it_comes_in_one_read():
    assert outcome(b'data: {"a":\n1}\n\n') == "failed"


@pytest.mark.parametrize("damage", [b'data: {"a": ', b'{"a": "b', b"data: 1\n\n", b"data: {oops}\n\n", b"{oops}"])
def test_events_before_damage_arrive_and_then_the_stream_fails(damage):
    reader = EventReader()
    assert reader.feed(b"data: {}\n\n" + damage) == [{}]
    with pytest.raises(UpstreamError):
        reader.finish()


@pytest.mark.parametrize("piece", [b"data: xxxxxxxx", b"data: xxxxxxxx\n"])
def test_an_endless_event_is_refused(monkeypatch, piece):
    monkeypatch.setattr(framing, "MAX_EVENT_BYTES", 100)
    reader = EventReader()
    with pytest.raises(UpstreamError, match="too large"):
        for _ in range(50):
            reader.feed(piece)


def test_written_events():
    assert sse({"a": "\n"}) == b'data: {"a":"\\n"}\n\n'
    assert named_sse({"type": "x"}) == b'event: x\ndata: {"type":"x"}\n\n'


def test_an_endless_stream_is_ended(monkeypatch):
    monkeypatch.setattr("converters.framing.MAX_STREAM_BYTES", 25)
    reader = EventReader()
    assert [reader.feed(b"data: {}\n\n") for _ in range(2)] == [[{}], [{}]]
    with pytest.raises(UpstreamError, match="limit of 25 bytes"):
        reader.feed(b"data: {}\n\n")
