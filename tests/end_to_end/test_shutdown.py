"""SIGTERM, and SIGKILL."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.gateway import HI, events
from tests.support.processes import refuses_connections
from tests.support.replies import Raw, call, event, new_signature, says, sse
from tests.support.upstream import eventually


@pytest.mark.parametrize("workers", [1, 2])
def test_running_stream_finishes_and_nothing_new_is_accepted(gateway_process, upstream, workers):
    gateway = gateway_process(server={"workers": workers})
    upstream.will(says(*"abcdefghij", delay=0.15))
    with ThreadPoolExecutor() as threads:
        running = threads.submit(gateway.chat, stream=True)
        eventually(lambda: upstream.requests)
        gateway.process.terminate()
        eventually(lambda: refuses_connections(gateway), 30)
        assert running.result().text.endswith("data: [DONE]\n\n")
    assert gateway.process.wait(30) == 0 and "Traceback" not in gateway.log


@pytest.mark.parametrize("workers", [1, 2])
def test_requests_that_outlast_the_grace_period_end_in_an_error(gateway_process, upstream, workers):
    gateway = gateway_process(server={"workers": workers, "shutdown_grace": 0})
    upstream.will(Raw([sse(event("half"))], hangs=True))
    with ThreadPoolExecutor() as threads:
        streamed, whole = threads.submit(gateway.chat, stream=True), threads.submit(gateway.chat)
        eventually(lambda: sum(request.pieces_written for request in upstream.requests) == 2)
        gateway.process.terminate()
        assert events(streamed.result())[-1]["error"]["code"] == "gateway_unavailable"
        assert (whole.result().status_code, whole.result().headers["retry-after"]) == (503, "1")
    assert gateway.process.wait(30) == 0 and "Traceback" not in gateway.log


def test_signature_survives_a_killed_process(gateway_process, upstream):
    gateway, signature = gateway_process(), new_signature()
    upstream.will(says(call("f", signature=signature)), says("fine"))
    [made] = gateway.chat().json()["choices"][0]["message"]["tool_calls"]
    gateway.kill()
    del made["extra_content"]
    result = {"role": "tool", "tool_call_id": made["id"], "content": "done"}
    gateway_process().chat([*HI, {"role": "assistant", "tool_calls": [made]}, result])
    assert upstream.parts("functionCall")[0]["thoughtSignature"] == signature
