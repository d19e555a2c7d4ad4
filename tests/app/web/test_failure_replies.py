"""Streams stay readable, and the client hears of a failure even when telling it goes wrong."""

import json

import pytest

from app.flows.chat.base import ChatFlow
from app.web.streams import GeminiArray, GeminiEvents
from converters.errors import InvalidRequest, Unavailable
from converters.responses.reply import ResponseBuilder
from tests.support.gateway import HI, MODEL, events, provider
from tests.support.replies import Raw, event, fails, google_error, says, sse

BROKEN = Raw([sse(event("Half ")), sse(google_error(503, "Busy."))], delay=0.05)
TEXT = {"choices": [{"index": 0, "delta": {"content": "Half "}}]}
REQUESTS = {"/v1/chat/completions": {"messages": HI}, "/v1/responses": {"input": "hi"}}


def test_gemini_heartbeats_add_no_event():
    stream = GeminiEvents()
    sent = [stream.heartbeat(), stream.heartbeat(), stream.events([{"a": 1}, {"b": 2}]), stream.end()]
    assert b"".join(sent) == b'data:  {"a":1}\r\n\r\ndata: {"b":2}\r\n\r\n'
    assert stream.heartbeat() + stream.end() == b"data: {}\r\n\r\n"


async def test_gemini_stream_fails_with_an_event_and_then_a_bare_error(app_in_process, upstream):
    upstream.will(BROKEN)
    path = f"/v1beta/models/{MODEL}:streamGenerateContent?alt=sse"
    response = await app_in_process(server={"heartbeat": 0.01}).post(
        path, json={"contents": [{"parts": [{"text": "hi"}]}]}
    )
    _, as_event, bare = response.content.split(b"\r\n\r\n")
    assert json.loads(as_event.removeprefix(b"data: ")) == json.loads(bare)
    assert json.loads(bare)["error"]["message"] == "Busy."


def test_array_stays_json_when_its_first_event_cannot_be_written():
    stream = GeminiArray()
    with pytest.raises(TypeError):
        stream.events([{"text": object()}])
    [element] = json.loads(b"".join(stream.failure(Unavailable("Busy."))))
    assert element["error"]["code"] == 503


@pytest.mark.parametrize("path", REQUESTS)
async def test_every_comment_belongs_to_an_event(app_in_process, upstream, monkeypatch, path):
    complete = ChatFlow.complete

    async def adjust_late(self, upstream, *arguments, **named):
        reply = await complete(self, upstream, *arguments, **named)
        upstream.context.adjustments.note("late", "noted")
        return reply

    monkeypatch.setattr(ChatFlow, "complete", adjust_late)
    upstream.will(says("slow", delay=0.1))
    response = await app_in_process(server={"heartbeat": 0.01}).post(
        path, json={"model": MODEL, "stream": True} | REQUESTS[path]
    )
    blocks = response.text.removesuffix("\n\n").split("\n\n")
    assert "late=noted\n" in response.text
    assert ": keep-alive\n" in response.text or response.text.count("event: response.in_progress") > 1
    assert all("\ndata: " in f"\n{block}" for block in blocks)


@pytest.mark.parametrize("midway", [False, True])
@pytest.mark.parametrize("message", ["\ud800", object()], ids=["surrogate", "not-text"])
async def test_error_that_cannot_be_written_is_replaced(app_in_process, monkeypatch, capfd, message, midway):
    async def complete(self, upstream, request, emit):
        await emit([TEXT] if midway else [])
        raise InvalidRequest(message)

    monkeypatch.setattr(ChatFlow, "complete", complete)
    response = await app_in_process().chat(stream=True)
    error = (events(response)[-1] if midway else response.json())["error"]
    assert response.status_code == (200 if midway else 400)
    assert response.headers["x-request-id"] in error["message"] and "failed with" in "".join(capfd.readouterr())


async def test_response_fails_even_when_its_builder_is_broken(app_in_process, upstream, monkeypatch):
    monkeypatch.setattr(ResponseBuilder, "fail", lambda self, error: "".join([["a list"]]))
    upstream.will(BROKEN)
    *_, error, failed = events(
        await app_in_process().post("/v1/responses", json={"model": MODEL, "input": "a", "stream": True})
    )
    assert (error["type"], error["message"], failed["response"]["status"]) == ("error", "Busy.", "failed")


@pytest.mark.parametrize(
    ("message", "status", "calls"),
    [("Your project has been denied access.", 200, 1), ("CachedContent not found (or permission denied)", 403, 2)],
)
async def test_only_a_denied_project_rests_its_key(app_in_process, upstream, message, status, calls):
    app = app_in_process(
        providers={"gemini": provider(upstream, keys=("first", "second"))}, models={MODEL: {"provider": "gemini"}}
    )
    upstream.will(lambda request: fails(403, message) if request.key == "first" else says("fine"))
    statuses = {(await app.chat()).status_code for _ in range(4)}
    assert statuses == {200, status}
    assert [request.key for request in upstream.requests].count("first") == calls
