"""What the HTTP providers put on the wire, seen through respx."""

import httpx
import pytest
import respx

from converters import errors
from providers.base import Connection, Timeouts
from providers.gemini import GeminiProvider
from providers.openai import OpenAIProvider
from providers.transport import AiohttpTransport, proxy_for


class RespxTransport:
    def __init__(self):
        self.router = respx.Router()
        self._client = httpx.AsyncClient(transport=httpx.MockTransport(self.router.async_handler), trust_env=False)

    async def send(self, url, headers, body):
        return RespxReply(await self._client.request("POST" if body else "GET", url, headers=headers, content=body))


class RespxReply:
    def __init__(self, response):
        self.status, self.retry_after = response.status_code, response.headers.get("retry-after")
        self._pieces = [response.content]

    async def read(self):
        return self._pieces.pop() if self._pieces else b""

    def close(self):
        self._pieces = []


def mocked(kind, base_url):
    transport = RespxTransport()
    return kind(Connection("p", base_url, Timeouts(1, 1)), transport), transport.router


@pytest.mark.parametrize("ending", ["", "/", "/v1beta", "/v1beta/"])
async def test_gemini_base_url_may_lack_the_version(ending):
    provider, router = mocked(GeminiProvider, f"http://gemini.test/proxy{ending}")
    route = router.post("http://gemini.test/proxy/v1beta/models/m:generateContent").respond(json={"a": 1})
    assert await provider.call("generate", "m", {"b": 2}, "secret") == {"a": 1}
    request = route.calls.last.request
    assert (request.headers["x-goog-api-key"], request.url.query, request.content) == ("secret", b"", b'{"b":2}')


@pytest.mark.parametrize("model", ["../x", "a/b", "a?b", "a#b", "a:b", "a%2Fb", "a b", "a\n", "é", "", ".."])
async def test_model_name_cannot_alter_the_path(model):
    provider, router = mocked(GeminiProvider, "http://gemini.test")
    with pytest.raises(errors.ModelNotFound):
        await provider.call("generate", model, {}, "k")
    assert not router.calls


async def test_page_token_stays_text():
    provider, router = mocked(GeminiProvider, "http://gemini.test")
    router.get(params={"pageToken": "a&b=c/+"}).respond(json={"models": [{"name": "models/second"}]})
    router.get().respond(json={"models": [{"name": "models/first"}], "nextPageToken": "a&b=c/+"})
    assert [model.name for model in await provider.list_models("k")] == ["first", "second"]


@pytest.mark.parametrize(("key", "header"), [("secret", "Bearer secret"), (None, None)])
@pytest.mark.parametrize("base_url", ["http://llm.test", "http://llm.test/v1/"])
async def test_openai_server_is_called_with_or_without_a_key(base_url, key, header):
    provider, router = mocked(OpenAIProvider, base_url)
    route = router.post("http://llm.test/v1/chat/completions").respond(text='data: {"a":1}\n\ndata: [DONE]\n\n')
    assert [events async for events in provider.stream("m", {}, key)] == [[{"a": 1}]]
    assert route.calls.last.request.headers.get("authorization") == header


async def test_retry_after_header_is_read():
    provider, router = mocked(OpenAIProvider, "http://llm.test")
    router.post().respond(429, json={"error": {"message": "Slow down."}}, headers={"retry-after": "7"})
    with pytest.raises(errors.RateLimited) as caught:
        await provider.call("generate", "m", {}, None)
    assert (caught.value.message, caught.value.retry_after) == ("Slow down.", 7)


async def test_proxy_variables_are_honoured(monkeypatch, upstream):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "direct.test")
    monkeypatch.setenv("http_proxy", upstream.url)
    assert proxy_for("http://direct.test/v1") is proxy_for("http://127.0.0.1:1") is None
    transport = AiohttpTransport("http://gemini.test", Timeouts(5, 5))
    await GeminiProvider(Connection("p", "http://gemini.test", Timeouts(5, 5)), transport).check("k")
    await transport.close()
    assert len(upstream.listings) == 1
