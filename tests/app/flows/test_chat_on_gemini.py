"""A conversation keeps its meaning and its price on the way through Gemini."""

import json

import pytest

from app.config.loading import load_config
from app.flows.upstream_formats import UpstreamFormats
from app.registry import Registry
from converters.chat.attachments import Download
from tests.support.gateway import HI, MODEL, ROOT, adjustments, events
from tests.support.replies import COUNTS, PNG, Events, Raw, event, fails, picture, says, sse


@pytest.fixture
def direct(app_in_process):
    return app_in_process(
        models={"direct": {"provider": "gemini", "model": MODEL, "profile": {"thinks_unasked": False}}}
    )


def said(response, stream):
    """The text and the finish reason."""
    choices = [choice for reply in (events(response) if stream else [response.json()]) for choice in reply["choices"]]
    texts = [(choice.get("delta") or choice.get("message") or {}).get("content") or "" for choice in choices]
    return "".join(texts), choices[-1]["finish_reason"]


def counted(tokens):
    return {"promptTokenCount": 8, "thoughtsTokenCount": 200, "candidatesTokenCount": tokens}


async def test_the_cap_limits_the_answer_and_not_the_thinking(direct, upstream, stream):
    chunks = [event("aaaa bbbb ", counts=counted(4)), event("cccc dddd ", counts=counted(8))]
    upstream.will(Raw([*map(sse, chunks)], hangs=True))
    response = await direct.chat(model="direct", max_tokens=6, stream=stream)
    assert said(response, stream) == ("aaaa bbbb cccc ", "length")
    assert upstream.body["generationConfig"] == {"maxOutputTokens": 8198, "thinkingConfig": {"thinkingLevel": "LOW"}}
    assert adjustments(response) == ["reasoning_effort=low", "max_tokens=limits_visible_answer"]


async def test_an_answer_within_the_cap_is_whole(direct, upstream):
    upstream.will(says("A rather long word.", counts=counted(5)))
    assert said(await direct.chat(model="direct", max_tokens=5), False) == ("A rather long word.", "stop")


async def test_with_no_counts_the_cap_is_estimated_and_splits_no_character(direct, upstream):
    upstream.will(Events([event("湖" * 100, counts={}, finish="STOP")]))
    assert said(await direct.chat(model="direct", max_tokens=4), False) == ("湖" * 5, "length")


async def test_asking_for_thinking_gives_the_usual_cap(direct, upstream):
    await direct.chat(model="direct", max_tokens=60, reasoning_effort="high")
    assert upstream.body["generationConfig"]["maxOutputTokens"] == 60


async def test_what_one_name_learns_does_not_replace_anothers_profile(app_in_process, upstream):
    direct = {"provider": "gemini", "model": MODEL, "profile": {"thinks_unasked": False}}
    app = app_in_process(models={"direct": direct, MODEL: {"provider": "gemini"}})
    upstream.will(fails(400, "Seed is not supported."), says("fine"))
    await app.chat(seed=1)
    assert adjustments(await app.chat(model="direct")) == ["reasoning_effort=low"]


def test_the_shipped_config_knows_which_names_never_thought():
    registry = Registry(load_config(ROOT / "config.yaml").models)
    never = ["gpt-4o", "gpt-4o-2024-08-06", "gpt-4o-mini", "gpt-4.1-nano", "gpt-4.1-mini", "gpt-4", "gpt-3.5-turbo"]
    never += ["chatgpt-4o-latest", "gpt-5-chat-latest"]
    never += ["claude-3-5-haiku-latest", "claude-3-opus-latest", "claude-sonnet-4-6", "claude-opus-4-8"]
    names = [*never, "gpt-5.5", "gpt-5-mini", "gpt-5-nano", "o3", "o4-mini", MODEL]
    names += ["claude-opus-5-5", "claude-haiku-5-5", "claude-sonnet-5", "claude-fable-5"]
    assert [name for name in names if not registry.target(name).profile.thinks_unasked] == never


async def test_usage_has_its_modalities_and_the_tier_that_served(app_in_process, upstream, stream):
    details = {
        "promptTokensDetails": [{"modality": "AUDIO", "tokenCount": 6}, {"modality": "TEXT", "tokenCount": 2}],
        "candidatesTokensDetails": [{"modality": "IMAGE", "tokenCount": 3}],
    }
    upstream.will(says("a", counts=COUNTS | details | {"serviceTier": "standard"}))
    app = app_in_process()
    response = await app.chat(service_tier="priority", stream=stream, stream_options={"include_usage": True})
    last = events(response)[-1] if stream else response.json()
    assert last["usage"]["prompt_tokens_details"] == {"cached_tokens": 0, "text_tokens": 2, "audio_tokens": 6}
    assert (last["usage"]["completion_tokens_details"]["image_tokens"], last["service_tier"]) == (3, "default")
    assert "service_tier=served_as:default" in response.headers.get("x-gateway-adjustments", "") + response.text
    whole = (await app.post("/v1/responses", json={"model": MODEL, "input": "hi"})).json()
    assert (whole["service_tier"], whole["usage"]["input_tokens_details"]["audio_tokens"]) == ("default", 6)


async def test_each_hop_cites_its_own_sources(app_in_process, upstream):
    def grounded(url):
        supports = [{"segment": {"endIndex": 5, "text": "Same."}, "groundingChunkIndices": [0]}]
        return {"groundingChunks": [{"web": {"uri": url}}], "groundingSupports": supports}

    first = says("Same. ", finish="CONTINUATION", continuationToken="abcd", groundingMetadata=grounded("one"))
    upstream.will(first, says("Same.", groundingMetadata=grounded("two")))
    choice = (await app_in_process().chat()).json()["choices"][0]
    citations = [annotation["url_citation"] for annotation in choice["message"]["annotations"]]
    assert [(citation["url"], citation["start_index"]) for citation in citations] == [("one", 0), ("two", 6)]
    supports = choice["extra_content"]["google"]["grounding_metadata"]["groundingSupports"]
    assert [support["groundingChunkIndices"] for support in supports] == [[0], [1]]


async def test_a_restricted_account_is_an_error_and_a_vague_ending_is_reported(app_in_process, upstream):
    upstream.will(says("Half", finish="PUP_LIMITED_DISABLED"))
    assert (await app_in_process().chat()).json()["error"]["code"] == "pup_limited_disabled"
    upstream.will(says("Half", finish="OTHER"))
    assert adjustments(await app_in_process().chat()) == ["finish_reason=other"]


@pytest.mark.parametrize("role", ["user", "tool"])
async def test_a_picture_in_markdown_is_a_picture(app_in_process, upstream, role):
    svg = "![badge](data:image/svg+xml;base64,PHN2ZyB4bWxucz0iaHR0cDovL3d3)"
    await app_in_process().chat(
        [{"role": role, "content": f'See ![the quay](data:image/png;base64,{PNG} "Quay") and {svg}'}]
    )
    texts = "".join(part["text"] for part in upstream.parts("text"))
    assert upstream.parts("inlineData") == [picture()] and PNG not in texts and "See the quay" in texts and svg in texts


@pytest.mark.parametrize(
    "failure", [fails(400, "Request contains an invalid argument."), fails(500, "An internal error has occurred.")]
)
async def test_a_link_is_fetched_when_gemini_fails_without_saying_why(app_in_process, upstream, failure):
    async def fetch(link):
        return Download(PNG, None)

    app = app_in_process()
    app.gateway.parts[UpstreamFormats].gemini_chat.fetch = fetch
    upstream.will(lambda request: failure if "fileUri" in json.dumps(request.body) else says("fine"))
    content = [{"type": "image_url", "image_url": {"url": f"https://127.0.0.1:{upstream.port}/a.webp"}}]
    assert (await app.chat([HI[0] | {"content": content}])).status_code == 200
