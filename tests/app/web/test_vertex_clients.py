"""Google's SDK in each of its modes, and the fields that only Vertex AI has."""

import pytest
from google import genai
from google.genai import types

from tests.support.gateway import CLIENT_KEY, MODEL, adjustments
from tests.support.replies import openai_says, says

PLACE = "projects/theirs/locations/mars"
ADDRESS = f"/v1/{PLACE}/publishers/google/models/{MODEL}"
CONTENTS = [{"role": "user", "parts": [{"text": "hi"}]}]
MODES = {
    "v1alpha": ({"vertexai": False}, "v1alpha"),
    "express": ({"vertexai": True}, "v1beta1"),
    "project": ({"vertexai": True, "project": "theirs", "location": "mars"}, "v1beta1"),
    "project_v1": ({"vertexai": True, "project": "theirs", "location": "mars"}, "v1"),
}


@pytest.fixture(params=MODES)
def google(request, gateway):
    settings, version = MODES[request.param]
    options = {"base_url": gateway.url, "api_version": version}
    with genai.Client(api_key=CLIENT_KEY, http_options=options, **settings) as client:
        yield client


def test_the_sdk_generates_counts_and_lists(google, upstream):
    upstream.will(says("Deep."), says("Very ", "deep."), openai_says("Deep."))
    assert google.models.generate_content(model=MODEL, contents="hi").text == "Deep."
    assert (
        "".join(chunk.text for chunk in google.models.generate_content_stream(model=MODEL, contents="hi"))
        == "Very deep."
    )
    assert "theirs" not in upstream.requests[-1].url
    assert google.models.generate_content(model="local/llama", contents="hi").text
    assert upstream.body["model"] == "llama"
    upstream.reset()
    assert google.models.count_tokens(model=MODEL, contents="hi").total_tokens
    listed = [model.name for model in google.models.list()]
    assert google.models.get(model=MODEL).name in listed
    assert google.models.get(model=listed[0]).name == listed[0]


@pytest.mark.parametrize("model", ["gemini-embedding-001", "gemini-embedding-2", "local/embedder"])
def test_the_sdk_embeds(google, model):
    reply = google.models.embed_content(model=model, contents="hi", config={"output_dimensionality": 4})
    assert [len(embedding.values) for embedding in reply.embeddings] == [4]


def test_the_sdk_makes_uses_and_deletes_a_cache(google, upstream):
    cache = google.caches.create(model=MODEL, config=types.CreateCachedContentConfig(contents="A long text."))
    assert google.caches.get(name=cache.name).name in [listed.name for listed in google.caches.list()]
    google.models.generate_content(model=MODEL, contents="hi", config={"cached_content": cache.name})
    assert upstream.body["cachedContent"] == cache.name
    google.caches.delete(name=cache.name)
    assert cache.name not in [listed.name for listed in google.caches.list()]


async def test_fields_of_vertex_are_kept_from_the_developer_api(app_in_process, upstream):
    schema = {"type": "OBJECT", "properties": {"a": {"ref": "#/defs/A"}}, "defs": {"A": {"type": "STRING"}}}
    setting = {"category": "HARM_CATEGORY_HARASSMENT", "threshold": "OFF"}
    body = {
        "contents": CONTENTS,
        "modelArmorConfig": {"promptTemplateName": "mine"},
        "safetySettings": [setting | {"method": "SEVERITY"}, setting | {"category": "HARM_CATEGORY_IMAGE_HATE"}],
        "generationConfig": {"audio_timestamp": True, "responseSchema": schema},
        "tools": [{"enterpriseWebSearch": {}}, {"googleSearch": {"excludeDomains": ["a.example"]}}],
    }
    headers = {"x-vertex-ai-llm-shared-request-type": "flex"}
    response = await app_in_process().post(f"{ADDRESS}:generateContent", json=body, headers=headers)
    converted = {"type": "object", "properties": {"a": {"$ref": "#/$defs/A"}}, "$defs": {"A": {"type": "string"}}}
    assert upstream.body == {
        "contents": CONTENTS,
        "safetySettings": [setting],
        "generationConfig": {"responseJsonSchema": converted},
        "tools": [{"googleSearch": {}}],
        "serviceTier": "flex",
    }
    assert {"modelArmorConfig=dropped", "location=chosen_by_config"} <= set(adjustments(response))


async def test_retrieval_from_the_users_own_data_is_refused(app_in_process):
    body = {"contents": CONTENTS, "tools": [{"retrieval": {"vertexAiSearch": {}}}]}
    response = await app_in_process().post(f"{ADDRESS}:generateContent", json=body)
    assert response.status_code == 400 and "tools[0].retrieval" in response.json()["error"]["message"]


async def test_a_flat_count_is_nested(app_in_process, upstream):
    body = {"contents": CONTENTS, "systemInstruction": {"parts": [{"text": "Be brief."}]}}
    await app_in_process().post(f"{ADDRESS}:countTokens", json=body)
    assert upstream.body == {"generateContentRequest": body | {"model": f"models/{MODEL}"}}


async def test_predict_gives_a_vector_for_each_instance(app_in_process, upstream):
    instances = [{"content": "a lake", "task_type": "RETRIEVAL_QUERY"}, {"content": "a far deeper lake"}]
    body = {"instances": instances, "parameters": {"outputDimensionality": 3, "autoTruncate": True}}
    response = await app_in_process().post("/v1/publishers/google/models/gemini-embedding-001:predict", json=body)
    assert [len(prediction["embeddings"]["values"]) for prediction in response.json()["predictions"]] == [3, 3]
    assert upstream.body["requests"][0].keys() == {"model", "content", "taskType", "outputDimensionality"}


async def test_citations_have_the_name_that_vertex_gives_them(app_in_process, upstream):
    sources = [{"uri": "https://lakes.example"}]
    upstream.will(says("Deep.", citationMetadata={"citationSources": sources}))
    response = await app_in_process().post(f"{ADDRESS}:generateContent", json={"contents": CONTENTS})
    assert response.json()["candidates"][0]["citationMetadata"]["citations"] == sources


async def test_vertexs_openai_address_is_the_chat_route(app_in_process):
    body = {"model": MODEL, "messages": [{"role": "user", "content": "hi"}]}
    response = await app_in_process().post(f"/v1beta1/{PLACE}/endpoints/openapi/chat/completions", json=body)
    assert response.json()["object"] == "chat.completion"


@pytest.mark.parametrize("path", ["/v1/models", "/v1/files", "/v1alpha/files"])
async def test_a_key_in_the_query_opens_a_shared_path(app_in_process, path):
    app = app_in_process()
    del app.headers["authorization"]
    assert (await app.get(path, params={"key": CLIENT_KEY})).status_code == 200
    assert (await app.get(path, params={"key": "wrong"})).json()["error"]["status"] == "UNAUTHENTICATED"


@pytest.mark.parametrize(("path", "field"), [("/v1beta/models", "status"), ("/v1/chat/completions", "param")])
def test_headers_that_are_too_large_are_refused_in_the_clients_format(gateway, path, field):
    response = gateway.http.get(path, headers={"x-padding": "a" * 70_000})
    assert response.status_code == 431 and field in response.json()["error"]
