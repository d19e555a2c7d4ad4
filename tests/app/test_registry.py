"""The registry, the shipped names and the model list."""

import asyncio

import pytest
import yaml

from app import catalog
from app.config.schema import ModelConfig
from app.registry import Registry
from tests.support.gateway import CLIENT_KEY, MODEL, ROOT, provider
from tests.support.replies import Raw, bad_key, fails
from tests.support.upstream import LISTED_MODELS


def registry(models):
    return Registry({name: ModelConfig(**{"provider": "g"} | entry) for name, entry in models.items()})


async def listed(app):
    return {model["id"]: model for model in (await app.get("/v1/models")).json()["data"]}


def test_exact_name_wins_then_the_first_pattern():
    names = registry({"a*": {"model": "first-*"}, "ab*": {"model": "second"}, "abc": {"model": "exact"}, "x.?": {}})
    assert [names.target(name).model for name in ("abc", "abd", "x.1")] == ["exact", "first-bd", "x.1"]
    assert names.target("xy1") is None


def test_fallbacks_go_depth_first_once_each_and_inherit_defaults():
    first = {"fallbacks": ["b", "g-2", "g-1"], "defaults": {"seed": 1, "top_k": 1}}
    names = registry({"a": first, "b": {"fallbacks": ["g-1"], "defaults": {"seed": 2}}, "g-*": {"fallbacks": ["g-3"]}})
    targets = names.resolve("a")
    assert [target.model for target in targets] == ["a", "b", "g-1", "g-3", "g-2"]
    assert targets[1].defaults == {"seed": 2, "top_k": 1}


@pytest.mark.parametrize(
    ("alias", "models"),
    [
        ({"model": "big"}, ["big", "small"]),
        ({"model": "big", "fallbacks": None}, ["big", "small"]),
        ({"model": "big", "fallbacks": []}, ["big"]),
        ({"model": "big", "fallbacks": ["g-1"]}, ["big", "g-1", "g-2"]),
        ({"model": "g-1"}, ["g-1", "g-2"]),
        ({"model": "big", "provider": "other"}, ["big"]),
        ({"model": "llama", "provider": "local"}, ["llama", "small"]),
    ],
)
def test_an_alias_has_its_models_fallbacks_unless_it_sets_any(alias, models):
    local = {"provider": "local", "model": "*", "fallbacks": ["small"]}
    others = {"big": {"fallbacks": ["small"]}, "small": {}, "g-*": {"fallbacks": ["g-2"]}, "local/*": local}
    assert [target.model for target in registry({"alias": alias} | others).resolve("alias")] == models


def test_inherited_fallbacks_may_lead_back_and_keep_the_aliases_defaults():
    aliases = {"smart": {"model": "big", "defaults": {"seed": 1}}, "fast": {"model": "small"}}
    names = registry(aliases | {"big": {"fallbacks": ["fast"]}, "small": {"fallbacks": ["smart"]}})
    assert [(target.model, target.defaults) for target in names.resolve("smart")] == [
        ("big", {"seed": 1}),
        ("small", {"seed": 1}),
    ]
    assert [target.model for target in names.resolve("small")] == ["small", "big"]


PREFIXES = ["gemini/", "google/"]


def test_a_prefix_works_in_fallbacks_and_the_default_but_yields_to_an_entry():
    models = {
        "a": ModelConfig(provider="g", fallbacks=["gemini/b"]),
        "b": ModelConfig(provider="g"),
        "llama": ModelConfig(provider="router"),
        "google/*": ModelConfig(provider="router"),
    }
    names = Registry(models, "gemini/a", PREFIXES, {"g"})
    assert [target.model for target in names.resolve("gemini/a")] == ["a", "b"]
    assert (names.target("google/a").provider, names.prefixes_for("a")) == ("router", ("gemini/",))
    assert names.target("gemini/llama") is None and names.target("gemini/gemini/a") is None


async def test_a_prefixed_name_is_served_in_each_format_and_listed_once(app_in_process, upstream):
    app = app_in_process(model_prefixes=PREFIXES)
    contents = {"contents": [{"parts": [{"text": "Hi"}]}]}
    message = {"model": f"google/{MODEL}", "max_tokens": 9, "messages": [{"role": "user", "content": "Hi"}]}
    replies = [
        await app.chat(model=f"gemini/{MODEL}"),
        await app.post("/v1/messages", json=message),
        await app.post(f"/v1beta/models/google/{MODEL}:generateContent", json=contents),
    ]
    assert [reply.status_code for reply in replies] == [200] * 3
    assert all(f"/models/{MODEL}:" in request.url for request in upstream.requests)
    assert (await app.get(f"/v1/models/gemini/{MODEL}")).json()["id"] == f"gemini/{MODEL}"
    assert list(await listed(app)) == ["alias", *LISTED_MODELS, "local/llama"]


@pytest.mark.parametrize(
    ("allowed", "model", "status"),
    [
        ("gemini-*", f"google/{MODEL}", 200),
        ("gemini/*", f"gemini/{MODEL}", 200),
        (f"google/{MODEL}", MODEL, 200),
        ("gemini/*", "local/llama", 403),
        ("gemini*", "gemini/alias", 403),
        ("alias", f"gemini/{MODEL}", 403),
    ],
)
async def test_a_prefix_neither_widens_nor_narrows_a_clients_models(app_in_process, allowed, model, status):
    app = app_in_process(model_prefixes=PREFIXES, clients=[{"name": "c", "key": CLIENT_KEY, "models": [allowed]}])
    assert (await app.chat(model=model)).status_code == status


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("chat", "gpt-4o gpt-4o-mini gpt-4.1-nano gpt-5 gpt-5-mini gpt-3.5-turbo o1 o3-mini o3-pro chatgpt-4o-latest"),
        ("embedding", "text-embedding-3-small text-embedding-3-large text-embedding-ada-002"),
        ("image", "gpt-image-1 gpt-image-1-mini dall-e-3 chatgpt-image-latest"),
        ("speech", "tts-1 tts-1-hd gpt-4o-mini-tts gpt-4o-mini-tts-2025-12-15"),
        ("transcription", "whisper-1 gpt-4o-transcribe gpt-4o-mini-transcribe"),
    ],
)
def test_shipped_names_reach_a_model_of_their_kind(kind, names):
    shipped = registry(yaml.safe_load((ROOT / "config.yaml").read_text())["models"])
    assert {name: shipped.target(name).profile.kind for name in names.split()} == dict.fromkeys(names.split(), kind)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("gemini-4-hydrogen", "claude-opus-5-5 claude-3-opus-latest claude-next"),
        ("gemini-3.8-flash", "claude-sonnet-5-5 claude-sonnet-5 claude-3-7-sonnet-20250219"),
        ("gemini-3.5-flash-lite", "claude-haiku-5-5 claude-haiku-4-5-20251001 claude-3-5-haiku-latest"),
    ],
)
def test_shipped_claude_names_reach_a_model_of_their_size(model, names):
    shipped = registry(yaml.safe_load((ROOT / "config.yaml").read_text())["models"])
    assert {shipped.target(name).model for name in names.split()} == {model}


async def test_list_has_aliases_and_every_page_and_is_cached(app_in_process, upstream):
    app = app_in_process()
    models, _ = await asyncio.gather(listed(app), listed(app))
    assert list(models) == ["alias", *LISTED_MODELS, "local/llama"]
    assert (models["alias"]["context_window"], models["alias"]["max_output_tokens"]) == (1000, 100)
    assert models["gemini-embedding-2"]["capabilities"] == ["embeddings"]
    assert await listed(app) == models and len(upstream.listings) == len(LISTED_MODELS) + 1


async def test_one_model_in_either_format(app_in_process):
    app = app_in_process()
    assert (await app.get("/v1/models/local/llama")).json()["context_window"] == 8192
    assert (await app.get("/v1beta/models/alias")).json()["name"] == "models/alias"
    assert (await app.get("/v1/models/gemini-0")).json()["error"]["code"] == "model_not_found"


async def test_configured_names_show_while_the_upstream_is_down(app_in_process, upstream):
    upstream.listing_reply = fails(503)
    assert list(await listed(app_in_process())) == ["alias"]


async def test_list_tells_callers_that_their_own_key_is_wrong(app_in_process, upstream):
    upstream.listing_reply = bad_key()
    app = app_in_process(providers={"g": provider(upstream, keys=[])}, models={"alias": {"provider": "g"}}, clients=[])
    for path in ("/v1/models", "/v1/models/alias"):
        reply = await app.get(path, headers={"authorization": "Bearer mistyped-key"})
        assert (reply.status_code, reply.json()["error"]["code"]) == (401, "invalid_api_key")


async def test_list_does_not_blame_callers_for_the_gateways_key(app_in_process, upstream):
    upstream.listing_reply = bad_key()
    assert list(await listed(app_in_process())) == ["alias"]


async def test_old_list_serves_while_the_upstream_stalls(app_in_process, upstream, monkeypatch, until):
    monkeypatch.setattr(catalog, "_LIST_SECONDS", 0)
    app = app_in_process(providers={"g": provider(upstream)}, models={"gemini-*": {"provider": "g"}})
    before = await listed(app)
    upstream.listings, upstream.listing_reply = [], Raw([b"{"], hangs=True)
    assert await listed(app) == before
    await until(lambda: upstream.listings)
    assert not upstream.listings[0].cancelled


async def test_client_sees_and_uses_only_its_models(app_in_process, upstream):
    app = app_in_process(clients=[{"name": "narrow", "key": CLIENT_KEY, "models": ["gemini-3*"]}])
    assert list(await listed(app)) == [MODEL]
    refused = await app.chat(model="models/alias")
    assert (refused.status_code, refused.json()["error"]["code"], upstream.requests) == (403, "permission_denied", [])
    assert (await app.chat()).status_code == 200


def test_an_alias_may_write_its_model_with_a_prefix_unless_a_router_serves_it():
    models = {
        "a": ModelConfig(provider="g", model="gemini/b"),
        "routed": ModelConfig(provider="router", model="google/b"),
    }
    names = Registry(models, None, PREFIXES, {"g"})
    assert (names.target("a").model, names.target("routed").model) == ("b", "google/b")
