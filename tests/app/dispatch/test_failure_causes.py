"""Every failure is recorded with its cause, the upstream's real status, and a reason that quotes no prompt."""

import asyncio
import re

import pytest

from converters.causes import CAUSES
from tests.support.admin import ADMIN, WITH_ADMIN
from tests.support.gateway import MODEL, ROOT, provider
from tests.support.redis import spare_port
from tests.support.replies import Raw, bad_key, event, fails, google_error, over_quota, says, sse, whole

SECRET = "my secret lake"
PROMPT = [{"role": "user", "content": SECRET}]
BAD_FIELD = {"fieldViolations": [{"field": "contents[0].parts[0].text", "description": SECRET}]}
# For each: the upstream's reply, the cause, the status that it really sent, and words of the reason.
FAILURES = {
    "location": (fails(400, "User location is not supported for the API use."), "unsupported_location", 400, "400"),
    "bad-key": (bad_key(), "bad_provider_key", 400, "API_KEY_INVALID"),
    "unfunded": (fails(429, "Your prepayment credits are depleted."), "unfunded_key", 429, "429"),
    "daily": (over_quota("Day"), "daily_quota", 429, "PerDay"),
    "retired": (fails(404, f"models/{MODEL} is not found for API version v1beta."), "retired_model", 404, "404"),
    "too-long": (fails(400, "The input token count (9) exceeds the maximum"), "prompt_too_long", 400, "400"),
    "page": (Raw([b"<html>Not here</html>"], 404), "wrong_base_url", 404, "not the API's"),
    "router": (whole({"message": "no Route matched"}, 404), "wrong_base_url", 404, "not the API's"),
    "field": (fails(400, SECRET, BAD_FIELD), "upstream_refused", 400, "contents[0].parts[0].text"),
    "internal": (fails(500, SECRET), "upstream_failed", 500, "answered 500"),
    "overloaded": (fails(503, SECRET), "overloaded", 503, "answered 503"),
    "malformed-call": (
        says(finish="MALFORMED_FUNCTION_CALL", finishMessage=SECRET),
        "generation_failed",
        200,
        "MALFORMED_FUNCTION_CALL",
    ),
    "cut": (Raw([b'{"candi'], reset=True), "connection_failed", 200, "closed"),
}


async def recorded(app, reply):
    path = f"/admin/requests/{reply.headers['x-request-id']}"
    async with asyncio.timeout(20):
        while (found := await app.get(path, headers=ADMIN)).status_code == 404:
            await asyncio.sleep(0.02)
    return found.json()


@pytest.mark.parametrize("name", FAILURES)
async def test_an_upstreams_failure(app_in_process, upstream, stream, name):
    reply, cause, status, words = FAILURES[name]
    app = app_in_process(**WITH_ADMIN)
    upstream.will(reply)
    entry = await recorded(app, await app.chat(PROMPT, stream=stream))
    call = entry["upstream_calls"][-1]
    assert (entry["cause"], call["cause"], call["upstream_status"]) == (cause, cause, status)
    assert words in entry["reason"] and "secret" not in str(entry)


async def test_a_refused_connection_has_no_upstream_status(app_in_process, upstream):
    nowhere = provider(upstream) | {"base_url": f"http://127.0.0.1:{spare_port()}"}
    app = app_in_process(**WITH_ADMIN, providers={"gemini": nowhere})
    entry = await recorded(app, await app.chat())
    assert (entry["cause"], entry["retries"], entry["upstream_calls"][0]["upstream_status"]) == (
        "connection_failed",
        2,
        None,
    )
    assert "refused" in entry["reason"]


async def test_a_timeout_is_not_called_abandoned(app_in_process, upstream):
    app = app_in_process(**WITH_ADMIN, providers={"gemini": provider(upstream, timeout={"total": 0.1})})
    upstream.will(says("late", delay=30))
    [call] = (await recorded(app, await app.chat()))["upstream_calls"]
    assert (call["status"], call["cause"]) == (504, "timeout")


async def test_an_error_in_mid_stream_is_in_the_capture(app_in_process, upstream):
    app = app_in_process(**WITH_ADMIN, console={"capture_bodies": True})
    error = google_error(503, "Overloaded.", {"reason": "TOO_BUSY"})
    upstream.will(Raw([sse(event("half")), sse(error)], delay=0.01))
    entry = await recorded(app, await app.chat(stream=True))
    assert entry["bodies"]["upstream"][0]["reply"][-1] == error and "held the error 503" in entry["reason"]


@pytest.mark.parametrize(
    ("reply", "reason"),
    [(says("so", finish="RECITATION"), "RECITATION"), (whole({"promptFeedback": {"blockReason": "SAFETY"}}), "SAFETY")],
)
@pytest.mark.parametrize("path", ["/v1/chat/completions", f"/v1beta/models/{MODEL}:generateContent"])
async def test_a_filtered_reply_says_why(app_in_process, upstream, reply, reason, path):
    app = app_in_process(**WITH_ADMIN)
    upstream.will(reply)
    body = {"contents": [{"parts": [{"text": "hi"}]}]} | ({"model": MODEL} if "chat" in path else {})
    entry = await recorded(app, await app.post(path, json=body))
    assert (entry["status"], entry["cause"], entry["finish_reason"]) == (200, "filtered", reason)


async def test_the_gateways_own_refusals(app_in_process):
    app = app_in_process(**WITH_ADMIN, budget={"usd": 0})
    replies = [await app.chat(), await app.chat(model="nope"), await app.chat(headers={"authorization": "Bearer no"})]
    causes = [(await recorded(app, reply))["cause"] for reply in replies]
    assert causes == ["budget_spent", "unknown_model", "bad_client_key"]


async def test_several_choices_are_no_retries(app_in_process):
    app = app_in_process(**WITH_ADMIN)
    entry = await recorded(app, await app.chat(n=3))
    assert entry["attempts"] == 3 and not entry.get("retries") and not entry.get("cause")


def test_every_cause_in_the_source_is_known_and_in_the_troubleshooting_page():
    sources = [
        file.read_text() for package in ("app", "converters", "providers") for file in (ROOT / package).rglob("*.py")
    ]
    assert {name for text in sources for name in re.findall(r'\bcause ?= ?"(\w+)"', text)} <= CAUSES.keys()
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    assert [name for name in CAUSES if f"`{name}`" not in page] == []
