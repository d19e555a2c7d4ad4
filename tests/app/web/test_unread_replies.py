"""Large replies that a client does not read count towards `server.max_bytes_in_flight`."""

import asyncio
import base64
import json
import socket

import httpx
import pytest

from tests.support.admin import bearer
from tests.support.gateway import CLIENT_KEY, HI, OTHER_CLIENT_KEY
from tests.support.replies import says
from tests.support.upstream import eventually

PICTURE = {"inlineData": {"mimeType": "image/png", "data": base64.b64encode(bytes(9 * 2**20)).decode()}}


@pytest.mark.parametrize("stream", [False, True], ids=["whole", "streamed"])
def test_a_client_that_does_not_read_is_refused_and_others_are_not(gateway_process, upstream, stream):
    gateway = gateway_process(server={"max_bytes_in_flight": "8MiB", "max_body_bytes": "4MiB"})
    upstream.will(says(PICTURE), says("small"))
    body = json.dumps({"model": "gemini-3-pro-image", "messages": HI, "stream": stream})
    head = f"POST /v1/chat/completions HTTP/1.1\r\nhost: localhost\r\napi-key: {CLIENT_KEY}\r\n"
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", httpx.URL(gateway.url).port))
        stalled.sendall(f"{head}content-length: {len(body)}\r\n\r\n{body}".encode())
        assert stalled.recv(12) == b"HTTP/1.1 200"
        refused = gateway.chat()
        assert refused.status_code == 503 and "yet to read" in refused.text
        assert gateway.chat(headers=bearer(OTHER_CLIENT_KEY)).status_code == 200
    eventually(lambda: gateway.chat().status_code == 200)


async def test_requests_that_arrive_together_take_room_for_their_replies(app_in_process, upstream):
    app = app_in_process(server={"max_bytes_in_flight": "8MiB", "max_body_bytes": "4MiB"})
    picture = {"inlineData": {"mimeType": "image/png", "data": "A" * 3 * 2**20}}

    async def served_at_once():
        replies = await asyncio.gather(*(app.chat(model="gemini-3-pro-image") for _ in range(6)))
        assert {reply.status_code for reply in replies} <= {200, 503}
        return sum(reply.is_success for reply in replies)

    upstream.will(says(picture, delay=0.2))
    assert [await served_at_once(), await served_at_once()] == [3, 2] and len(upstream.requests) == 5
    upstream.will(says("small", delay=0.2))
    assert [await served_at_once(), await served_at_once()] == [2, 6]
