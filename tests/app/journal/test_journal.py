"""The journal's parts, with no server."""

import asyncio
import base64
import random
import socket
import tracemalloc

import orjson
import pytest
import uvicorn

from app.journal.excerpts import BODY_CHARACTERS, EventExcerpt, Excerpt, excerpt_of_bytes
from app.journal.recorder import Recorder
from app.secrets import without_keys
from app.server.protocol import BoundedProtocol
from app.web.exchange import ENDLESS

KEY = "a-key/that-must-not-be-kept"
PICTURE = base64.b64encode(random.Random(0).randbytes(3000)).decode()


async def test_a_stop_does_not_wait_for_a_feed_that_nobody_reads():
    is_stuck = asyncio.Event()

    async def feed(scope, receive, send):
        scope[ENDLESS] = True
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": bytes(2**25), "more_body": True})
        is_stuck.set()
        await send({"type": "http.response.body", "body": b""})

    server = uvicorn.Server(uvicorn.Config(feed, http=BoundedProtocol, ws="none", lifespan="off", log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname()) as reader:
        reader.sendall(b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n")
        serving = asyncio.create_task(server.serve([listener]))
        await is_stuck.wait()
        server.should_exit = True
        done, _ = await asyncio.wait([serving], timeout=10)
    assert done


def test_captures_that_are_open_at_once_are_bounded():
    recorder = Recorder(None, [], True)
    assert sum(recorder.start_capture(f"req_{number}", "") is not None for number in range(100)) == 64


def test_an_ordinary_body_is_copied_whole():
    body = {"model": "m", "messages": [{"role": "user", "content": "word\n" * 900}, {}, []], "n": 1, "x": None}
    assert Excerpt([]).of(body) == body


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (PICTURE, "[4,000 characters of base64]"),
        (f"data:image/png;base64,{PICTURE}", "data:image/png;base64,[4,000 characters of base64]"),
        (f"See ![](data:image/png;base64,{PICTURE}) now", "See ![](data:image/png;base64,[base64 left out]) now"),
    ],
    ids=["bare", "url", "markdown"],
)
def test_base64_is_left_out(text, shown):
    assert Excerpt([]).of(text) == shown


def test_a_huge_body_is_not_copied():
    text = PICTURE * 5000
    data = text.encode()
    tracemalloc.start()
    shown = [Excerpt([KEY]).of({"data": text}), excerpt_of_bytes(data, "", [KEY])]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 500_000 and len(str(shown)) < 200


def nested(depth, width):
    value = "some words " * 50
    for _ in range(depth):
        value = {f"field {number}": [value] * width for number in range(width)}
    return value


@pytest.mark.parametrize(("depth", "width"), [(1, 3000), (5, 30), (120, 1), (120, 3)])
def test_no_shape_escapes_the_bound(depth, width):
    assert len(orjson.dumps(Excerpt([]).of(nested(depth, width)))) < BODY_CHARACTERS * 1.25


def test_a_long_history_keeps_both_ends_and_the_fields_after_it():
    messages = [{"role": "user", "content": f"{number} " + "word " * 400} for number in range(500)]
    shown = Excerpt([]).of({"messages": messages, "tools": [{"name": "f"}], "model": "m"})
    assert [shown["messages"][0], shown["messages"][-1]] == [messages[0], messages[-1]]
    assert "more items]" in str(shown) and shown["tools"] == [{"name": "f"}] and shown["model"] == "m"


def test_a_long_stream_keeps_its_start_and_its_end():
    excerpt = EventExcerpt([])
    excerpt.add([{"number": number} for number in range(10_000)])
    events = excerpt.events()
    assert [events[0], events[-1]] == [{"number": 0}, {"number": 9999}]
    assert events[-4] == f"[{10_000 - len(events) + 1:,} more events]"


def test_a_cut_never_leaves_half_a_key():
    for start in range(11_970, 12_001):
        text = "." * start + KEY + "." * 100
        for shown in (Excerpt([KEY]).of(text), excerpt_of_bytes(text.encode(), "", [KEY])):
            assert "a-" not in without_keys(shown, [KEY])


def test_keys_are_known_by_their_look_too():
    text = f"one:\nAIza{'x' * 35} two: sk-gw-{'0' * 64} task-{'a' * 20}"
    assert without_keys([text], []) == [f"one:\n[redacted] two: [redacted] task-{'a' * 20}"]
