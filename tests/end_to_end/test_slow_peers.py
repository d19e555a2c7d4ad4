"""Clients that stall or send too much, and a log that nobody reads."""

import json
import os
import re
import socket
import subprocess
import time
from contextlib import suppress

import httpx
import pytest

from app.telemetry import output
from tests.support.gateway import CLIENT_KEY, COMMAND, HI, MODEL, GatewayProcess, environment, usual_config
from tests.support.replies import says

TIMEOUT = 0.6
USAGE = {"include_usage": True}
CHAT = json.dumps({"model": MODEL, "messages": HI}).encode()


@pytest.fixture(scope="module")
def running_impatient(running_upstream, tmp_path_factory):
    config = usual_config(running_upstream) | {"server": {"client_timeout": TIMEOUT}}
    gateway = GatewayProcess(tmp_path_factory.mktemp("impatient"), config)
    yield gateway
    gateway.kill()


@pytest.fixture
def impatient(running_impatient, upstream):
    return running_impatient


def connect(gateway):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    client.settimeout(20)
    client.connect(("127.0.0.1", httpx.URL(gateway.url).port))
    return client


def head(length, key=CLIENT_KEY, more=""):
    lines = f"POST /v1/chat/completions HTTP/1.1\r\nAuthorization: Bearer {key}\r\nContent-Length: {length}\r\n"
    return f"{lines}{more}\r\n".encode()


def read_to_end(client):
    received = b""
    with suppress(ConnectionError):
        while data := client.recv(2**20):
            received += data
    return received


def test_stalled_body_gets_408_and_the_connection_ends(impatient):
    with connect(impatient) as client:
        client.sendall(head(1000) + b'{"model"')
        reply = read_to_end(client)
    assert reply.startswith(b"HTTP/1.1 408") and b"server.client_timeout" in reply


def test_slow_but_steady_body_is_served(impatient):
    with connect(impatient) as client:
        client.sendall(head(len(CHAT)))
        for start in range(0, len(CHAT), 8):
            time.sleep(TIMEOUT / 6)
            client.sendall(CHAT[start : start + 8])
        assert client.recv(12) == b"HTTP/1.1 200"


@pytest.mark.parametrize(
    "opening", [b"", b"POST /v1/chat/comp", b"GET /healthz HTTP/1.1\r\n\r\nGET /he", head(10**6, key="wrong")]
)
def test_connection_that_drips_outside_a_request_is_ended(impatient, opening):
    with connect(impatient) as client, pytest.raises(ConnectionError):
        client.sendall(opening)
        for _ in range(200):
            time.sleep(0.1)
            client.sendall(b"a" if opening else b"\r\n")


def test_idle_connection_and_slow_upstream_are_no_stall(impatient, upstream):
    upstream.will(says("late", delay=TIMEOUT * 2), says("fine"))
    with connect(impatient) as client:
        for _ in range(2):
            client.sendall(head(len(CHAT)) + CHAT)
            time.sleep(TIMEOUT * 2.5)
            assert client.recv(2**20).startswith(b"HTTP/1.1 200")


def ask_for_a_long_reply(client, upstream, stream):
    upstream.will(says(*["x" * 2**20] * 12))
    body = json.dumps(
        {"model": MODEL, "messages": HI, "stream": stream, "stream_options": USAGE if stream else None}
    ).encode()
    client.sendall(head(len(body), more="Connection: close\r\n") + body)
    return re.search(rb"x-request-id: (\w+)", client.recv(1000))[1].decode()


def test_client_that_stops_reading_is_dropped(impatient, upstream, stream):
    with connect(impatient) as client:
        request_id = ask_for_a_long_reply(client, upstream, stream)
        line = impatient.request_log(httpx.Response(200, headers={"x-request-id": request_id}))
    assert (line["status"], line["error"]) == (499, "client_timeout")


def test_slow_but_steady_reader_gets_everything(impatient, upstream, stream):
    with connect(impatient) as client:
        ask_for_a_long_reply(client, upstream, stream)
        for _ in range(20):
            time.sleep(TIMEOUT / 6)
            client.recv(65536)
        assert b'"total_tokens"' in read_to_end(client)[-1000:]


@pytest.mark.parametrize(
    "start",
    [
        b"GET /healthz HTTP/1.1\r\nCookie: " + b"a" * 70_000 + b"\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\n" + b"A: b\r\n" * 12_000 + b"\r\n",
        b"GET /healthz HTTP/1.1\r\nCookie: " + b"a" * 70_000,
        b"GET /healthz?" + b"a" * 70_000,
    ],
    ids=["one", "many", "unfinished", "address"],
)
def test_large_headers_are_refused_by_name(gateway, start):
    with connect(gateway) as client:
        client.sendall(start)
        reply = read_to_end(client)
    assert reply.startswith(b"HTTP/1.1 431") and b"65536 bytes" in reply


def test_headers_under_the_limit_pass_beside_a_large_body(gateway):
    response = gateway.chat([{"role": "user", "content": "x" * 10**6}], headers={"cookie": "a" * 60_000})
    assert response.status_code == 200


def test_unread_log_drops_and_counts_lines_and_serving_goes_on(tmp_path):
    program = "from app.telemetry import output; output.MOST_WAITING_BYTES = 20_000; from app.cli import main; main()"
    command = [COMMAND[0], "-c", program, "serve", "--demo", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=tmp_path, env=environment(tmp_path), **pipes) as process:
        try:
            url = re.search(r"http://[\d.:]+", process.stdout.readline().decode())[0]
            with httpx.Client(base_url=url, timeout=30, trust_env=False) as http:
                assert {http.get("/v1/nowhere").status_code for _ in range(400)} == {404}
                dropped = int(re.search(r"\ngateway_dropped_log_lines_total (\d+)", http.get("/metrics").text)[1])
            written = 0
            while "dropped" not in (line := process.stdout.readline().decode()):
                written += "not_found" in line
            assert dropped > 0 and f"{dropped} log lines" in line and written + dropped == 400
        finally:
            process.kill()


def test_lines_that_wait_are_written_before_the_end(monkeypatch):
    reader, writer = os.pipe()
    with open(writer, "w") as stdout, open(reader, "rb") as pipe:
        monkeypatch.setattr("sys.stdout", stdout)
        lines = output.Output("stdout", lambda count: b"lost\n")
        lines.start()
        assert all(lines.write(b"%d\n" % number) for number in range(3000))
        lines.stop()
        stdout.close()
        assert pipe.read().split() == [b"%d" % number for number in range(3000)]
