import base64

import pytest

from converters.chat.signatures import PLACEHOLDER
from providers.vertex.provider import TIER_HEADER
from tests.support.gateway import HI, MODEL, adjustments, events, provider
from tests.support.replies import COUNTS, PNG, Events, Raw, call, event, fails, new_signature, says
from tests.support.signature_clients import TURN, gemini_client, renaming_client
from tests.support.vertex import PROJECT

EXPRESS = {"credentials": None, "api_keys": ["express-key-for-tests"]}


def last(response, stream):
    return events(response)[-1] if stream else response.json()


async def test_the_tier_is_a_header_and_the_traffic_type_sets_the_cost(on_vertex, vertex, stream):
    asked = {"stream": stream, "stream_options": {"include_usage": True} if stream else None}
    standard = last(await on_vertex().chat(**asked), stream)["usage"]["cost"]
    regional = last(await on_vertex(location="EU").chat(**asked), stream)["usage"]["cost"]
    assert vertex.requests[-1].url.startswith(f"/v1beta1/projects/{PROJECT}/locations/eu/publishers/google/models/")
    vertex.will(says("a", counts=COUNTS | {"trafficType": "ON_DEMAND_FLEX"}))
    flex = last(await on_vertex().chat(service_tier="flex", **asked), stream)
    assert vertex.headers[-1][TIER_HEADER] == flex["service_tier"] == "flex" and "serviceTier" not in vertex.body
    assert (regional, flex["usage"]["cost"]) == pytest.approx((standard * 1.1, standard / 2))


async def test_strict_refuses_before_any_call(on_vertex, vertex, stream):
    app = on_vertex({"strict": True})
    assert (await app.chat(store=True, stream=stream)).json()["error"]["param"] == "store" and not vertex.requests
    assert (await app.chat(store=False, stream=stream)).status_code == 200


async def test_links_with_no_extension(on_vertex, vertex):
    app = on_vertex()

    async def ask(part):
        return await app.chat([{"role": "user", "content": [part]}])

    response = await ask({"type": "image_url", "image_url": {"url": "gs://bucket/photo"}})
    assert vertex.parts("fileData") == [{"fileData": {"fileUri": "gs://bucket/photo", "mimeType": "image/jpeg"}}]
    assert "messages[0].content[0]=type:image/jpeg" in adjustments(response)
    refused = await ask({"type": "file", "file": {"file_id": "gs://bucket/report"}})
    assert refused.json()["error"]["param"] == "messages[0].content[0]"
    assert "no Files API" in (await ask({"type": "file", "file": {"file_id": "files/abc"}})).text


async def test_a_reply_that_the_gateway_cuts_has_estimated_usage(on_vertex, vertex):
    vertex.will(
        Events([event("some words END", counts={"trafficType": "ON_DEMAND"}), event("more", finish="STOP")], 0.05)
    )
    response = await on_vertex().chat(stop=[*"12345", "END"], stream=True, stream_options={"include_usage": True})
    assert events(response)[-1]["usage"]["completion_tokens"] > 0


async def test_model_armor_and_citations(on_vertex, vertex):
    app = on_vertex()
    vertex.will(says("a", finish="MODEL_ARMOR", citationMetadata={"citations": [{"uri": "u"}]}))
    assert (await app.chat()).json()["choices"][0]["finish_reason"] == "content_filter"
    reply = (await app.post(f"/v1beta/models/{MODEL}:generateContent", json={"contents": [TURN]})).json()
    assert reply["candidates"][0]["citationMetadata"]["citationSources"] == [{"uri": "u"}]


async def test_predicted_embeddings_keep_their_order(on_vertex, vertex):
    body = {"model": "text-embedding-005", "input": ["x" * 15_000, "y" * 9000, "z"], "dimensions": 2}
    reply = (await on_vertex().post("/v1/embeddings", json=body)).json()
    assert [round(item["embedding"][0] / item["embedding"][1]) for item in reply["data"]] == list(b"xyz")
    assert reply["usage"]["prompt_tokens"] == 9 and len(vertex.requests) == 2


async def test_pictures_speech_and_transcripts(on_vertex, vertex):
    app = on_vertex()
    vertex.will(says({"inlineData": {"mimeType": "image/png", "data": PNG}}))
    picture = await app.post("/v1/images/generations", json={"model": "gemini-3-pro-image", "prompt": "a"})
    assert picture.json()["data"][0]["b64_json"] == PNG
    vertex.will(says({"inlineData": {"mimeType": "audio/L16;rate=24000", "data": "AAAAAA=="}}))
    speech = {"model": "gemini-3.8-flash-tts", "input": "a", "response_format": "pcm"}
    assert (await app.post("/v1/audio/speech", json=speech)).content == bytes(4)
    vertex.will(says("words"))
    sound = {"file": ("a.wav", b"RIFF0000WAVE")}
    assert (await app.post("/v1/audio/transcriptions", data={"model": MODEL}, files=sound)).json()["text"] == "words"


async def test_a_shortage_rests_no_key_and_moves_traffic_to_another_location(app_in_process, entry, vertex):
    providers = {"near": entry | EXPRESS | {"project": PROJECT, "location": "eu"}, "far": entry}
    models = {MODEL: {"provider": "near", "fallbacks": ["far"]}, "far": {"provider": "far", "model": MODEL}}
    app = app_in_process(providers=providers, models=models)
    vertex.will(lambda request: fails(429, "Resource exhausted.") if "/eu/" in request.url else says("fine"))
    assert [(await app.chat()).status_code for _ in range(4)] == [200] * 4
    assert sum("/eu/" in request.url for request in vertex.requests) == 9
    assert list((await app.gateway.backends["near"].keys.current_rests()).values()) == [{}]


@pytest.mark.parametrize("settings", [{}, EXPRESS], ids=["account", "express"])
async def test_a_callers_key_never_goes_to_vertex(app_in_process, entry, vertex, upstream, settings):
    providers = {"vertex": entry | settings, "gemini": provider(upstream, keys=())}
    app = app_in_process(providers=providers, models={"*": {"provider": "vertex"}}, clients=[])
    app.headers["authorization"] = "Bearer callers-own-key"
    assert (await app.chat()).status_code == (await app.get("/v1/models")).status_code == 200
    assert "callers-own-key" not in str([*vertex.headers, *vertex.token_requests])
    assert upstream.listings[0].key == "callers-own-key"


async def test_a_page_cannot_spend_the_credentials(on_vertex):
    assert (await on_vertex({"clients": []}).chat(headers={"origin": "https://a.example"})).status_code == 403


@pytest.mark.parametrize(("settings", "signs_in"), [({}, True), (EXPRESS, False)])
async def test_the_console_is_told_of_the_credentials(on_vertex, settings, signs_in):
    app = on_vertex({"clients": []}, **settings)
    assert (await app.get("/admin/providers")).json()["data"][0]["uses_credentials"] is signs_in
    assert (await app.get("/admin/status")).json()["needs_callers_key"] is False


async def test_the_list_is_known_to_be_partial(on_vertex):
    app = on_vertex()
    assert [model["id"] for model in (await app.get("/v1/models")).json()["data"]] == ["gemini-4-hydrogen"]
    assert (await app.get(f"/v1/models/{MODEL}")).status_code == 200


@pytest.mark.parametrize(
    ("reply", "status"), [(fails(404, "Publisher Model `x` not found."), 200), (Raw([b"<html>"], 404), 503)]
)
async def test_only_vertexs_own_404_counts_as_ready(on_vertex, vertex, reply, status):
    vertex.will(reply)
    assert (await on_vertex().get("/readyz")).status_code == status


async def test_a_denial_says_what_to_fix(on_vertex, vertex, stream):
    vertex.will(fails(403, "Denied.", {"reason": "IAM_PERMISSION_DENIED"}))
    assert "roles/aiplatform.user" in (await on_vertex().chat(stream=stream)).text


async def stateless_responses_client(app, model, history):
    body = {"model": model, "input": history or HI, "store": False, "include": ["reasoning.encrypted_content"]}
    reply = await app.post("/v1/responses", json=body | {"tools": [{"type": "function", "name": "f"}]})
    output = reply.json()["output"]
    call_id = next(item["call_id"] for item in output if item["type"] == "function_call")
    return [*body["input"], *output, {"type": "function_call_output", "call_id": call_id, "output": "done"}]


@pytest.mark.parametrize("client", [gemini_client, renaming_client, stateless_responses_client])
@pytest.mark.parametrize("order", [("gemini", "vertex"), ("vertex", "gemini")], ids="-".join)
async def test_signatures_never_cross(on_both, vertex, upstream, client, order):
    servers = {"gemini": upstream, "vertex": vertex}
    signed = {name: new_signature() for name in order}
    for name, server in servers.items():
        server.strict = False
        server.will(says(call("f", signature=signed[name])))
    app = on_both()
    history = []
    for name in (*order, order[0]):
        # This client carries all that is needed, so each turn can meet an empty store.
        history = await client(on_both() if client is stateless_responses_client else app, name, history)

    def sent_to(name):
        return [part["thoughtSignature"] for part in servers[name].parts("functionCall")]

    own, foreign = sent_to(order[0])
    assert base64.urlsafe_b64decode(own) == base64.b64decode(signed[order[0]]) and foreign == PLACEHOLDER
    assert sent_to(order[1]) == [PLACEHOLDER] and len(vertex.requests) + len(upstream.requests) == 3


async def test_a_signature_from_before_the_switch_to_vertex_is_replaced_once_refused(on_vertex, vertex):
    vertex.strict = False
    vertex.will(fails(400, "Corrupted thought signature."), says("fine"))
    result = {"role": "user", "parts": [{"functionResponse": {"name": "f", "response": {}}}]}
    history = [TURN, {"role": "model", "parts": [call("f", signature=new_signature())]}, result]
    response = await on_vertex().post(f"/v1beta/models/{MODEL}:generateContent", json={"contents": history})
    assert response.status_code == 200 and vertex.parts("functionCall")[0]["thoughtSignature"] == PLACEHOLDER


async def test_a_signature_on_text_does_not_cross_into_a_count(on_both, vertex, upstream):
    app = on_both()
    vertex.will(says({"text": "a", "thoughtSignature": new_signature()}))
    reply = (await app.post("/v1beta/models/vertex:generateContent", json={"contents": [TURN]})).json()
    await app.post("/v1beta/models/gemini:countTokens", json={"contents": [TURN, reply["candidates"][0]["content"]]})
    assert upstream.body["contents"][1]["parts"][0] == {"text": "a"}
