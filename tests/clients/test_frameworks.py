import json

import pytest

from tests.clients.harness import returned_results
from tests.support.gemini_rules import declarations
from tests.support.replies import Raw, call, event, google_error, new_signature, says, sse

pytestmark = pytest.mark.clients

APIS = ["chat", "responses"]
PYTHON_CLIENTS = [(client, api) for client in ("agents_sdk", "lang_chain", "pydantic_agent") for api in APIS]
CLIENTS = [*PYTHON_CLIENTS, *(("ai_sdk", api) for api in [*APIS, "unstored", "compatible"])]
FORECAST = {"places": [{"city": "Zürich", "region": None}], "sky": "clear"}
THOUGHT = {"text": "Two cities, so two calls.", "thought": True}


@pytest.mark.parametrize(("client", "api"), CLIENTS)
def test_tool_loop_returns_the_real_signature(drive, upstream, client, api, stream):
    calls = [
        call("get_weather", {"city": "Zürich"}, new_signature(), id="first"),
        call("get_weather", {"city": "Oslo"}, id="second"),
    ]
    upstream.will(says(THOUGHT, "Let me look. ", *calls), says("Sunny ", "in both."))

    result = drive(client, api, "tools", stream)

    assert result.get("output") == "Sunny in both.", result
    assert result["streamed"] == ("Let me look. Sunny in both." if stream else "")
    first, second = returned_results(upstream, *calls)
    assert "Sunny in Zürich" in first and "Sunny in Oslo" in second
    assert json.dumps(upstream.body["contents"]).count("Let me look.") == 1
    assert {request.method for request in upstream.requests} == {
        "streamGenerateContent" if stream else "generateContent"
    }
    if client == "ai_sdk" and api in ("responses", "unstored"):
        assert ("item_reference" in result["items"]) == (api == "responses")


@pytest.mark.parametrize(("client", "api"), PYTHON_CLIENTS)
def test_structured_output(drive, upstream, client, api, stream):
    text = json.dumps(FORECAST)
    upstream.will(says(text[:20], text[20:]))

    result = drive(client, api, "structured", stream)

    assert result.get("output") == FORECAST, result
    assert list(upstream.body["generationConfig"]["responseJsonSchema"]["properties"]) == ["places", "sky"]


@pytest.mark.parametrize("api", APIS)
def test_structured_output_through_pydantic_ais_output_tool(drive, upstream, api, stream):
    upstream.will(says(call("final_result", FORECAST, new_signature())))

    result = drive("pydantic_agent", api, "output-tool", stream)

    assert result.get("output") == FORECAST, result
    assert "final_result" in [function["name"] for function in declarations(upstream.body)]


@pytest.mark.parametrize(("client", "api"), CLIENTS)
def test_a_stream_that_fails_midway_shows_the_reason(drive, upstream, client, api):
    upstream.will(Raw([sse(event("Sunny ")), sse(google_error(503, "The model is overloaded."))], delay=0.1))

    result = drive(client, api, "tools", stream=True)

    assert "The model is overloaded." in result.get("error", ""), result
    assert result["streamed"] == "Sunny "
    assert len(upstream.requests) == 1
