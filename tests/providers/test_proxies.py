"""Which proxy is chosen, as a pure function; and each kind of proxy, on loopback."""

import socket

import pytest

from app.config.schema import ProviderConfig
from app.dispatch.backend import Backend
from converters import errors
from providers.http.proxies import Proxy, bypasses_proxy, choose_proxy
from providers.transport import proxy_for
from tests.support.servers import answers, generate, http, http_proxy, never_reads, socks_proxy

LOGIN = "me:sécret@/1"
ESCAPED_LOGIN = "me:s%C3%A9cret%40%2F1"


@pytest.mark.parametrize(
    ("no_proxy", "covered", "not_covered"),
    [
        ("llm.test", "http://llm.test:81", "http://myllm.test"),
        ("llm.test", "https://a.b.LLM.test.", "http://llm.test.other"),
        (".llm.test", "http://llm.test", "http://myllm.test"),
        ("*.LLM.test.", "http://a.llm.test", "http://test"),
        ("llm.test:8000", "http://llm.test:8000", "http://llm.test:800"),
        (".llm.test:443", "https://a.llm.test", "http://a.llm.test"),
        ("https://llm.test/", "https://llm.test", "http://llm.test"),
        ("bücher.test", "http://xn--bcher-kva.test", "http://bucher.test"),
        ("10.1.2.3", "http://10.1.2.3:81", "http://110.1.2.3"),
        ("10.1.2.3:81, 2.3", "http://10.1.2.3:81", "http://10.1.2.3"),
        ("10.0.0.0/8", "http://10.200.0.1", "http://11.0.0.1"),
        ("192.168.1.7/24", "http://192.168.1.200", "http://192.168.2.7"),
        ("10.0.0.0/8:81", "http://10.0.0.1:81", "http://10.0.0.1"),
        ("fd00:0:0::1", "http://[fd00::1]:81", "http://[fd00::2]"),
        ("[FD00::1]", "http://[fd00::1]", "http://[fd00::]:1"),
        ("[fd00::1]:81", "http://[fd00::1]:81", "http://[fd00::1]"),
        ("fd00::/8", "http://[fd12::1]", "http://10.0.0.1"),
        ("*:81", "http://any.test:81", "http://any.test"),
        (" a.test ,,\tb.test c.test;d.test\r\n", "http://c.test", "http://e.test"),
        ('"a.test,b.test"', "http://b.test", "http://e.test"),
        ("., :, [, 10.0.0.0/99, a.test:x, b.test", "http://b.test", "http://a.test"),
    ],
)
def test_no_proxy(no_proxy, covered, not_covered):
    assert bypasses_proxy(covered, no_proxy)
    assert not bypasses_proxy(not_covered, no_proxy)


@pytest.mark.parametrize(
    ("variables", "chosen"),
    [
        ({}, None),
        ({"HTTP_PROXY": "a"}, None),
        ({"HTTPS_PROXY": "a", "all_proxy": "b"}, Proxy("HTTPS_PROXY", "a")),
        ({"HTTPS_PROXY": "a", "https_proxy": "b"}, Proxy("https_proxy", "b")),
        ({"HTTPS_PROXY": "a", "https_proxy": ""}, None),
        ({"HTTPS_PROXY": " ", "ALL_PROXY": ' "b"\r'}, Proxy("ALL_PROXY", "b")),
        ({"ALL_PROXY": "a", "NO_PROXY": "other.test, *"}, None),
        ({"ALL_PROXY": "a", "NO_PROXY": "llm.test", "no_proxy": "other.test"}, None),
        ({"ALL_PROXY": "a", "no_proxy": "llm.test"}, None),
    ],
)
def test_choice_of_variable(variables, chosen):
    assert choose_proxy("https://llm.test", variables) == chosen


def test_proxy_for_reads_the_environment(monkeypatch):
    monkeypatch.setenv("http_proxy", "me:pw@proxy.test:3128")
    assert proxy_for("http://llm.test") == "http://me:pw@proxy.test:3128"
    assert [proxy_for(f"http://{host}:1") for host in ("localhost", "127.0.0.1", "[::1]")] == [None] * 3


@pytest.mark.parametrize(
    ("value", "address", "credentials"),
    [
        ("proxy.test:3128", "http://proxy.test:3128", None),
        ("SOCKS://proxy.test/", "socks5://proxy.test:1080", None),
        ("socks5h://a%40b:c%3A@[fd00::1]:9", "socks5h://[fd00::1]:9", ("a@b", "c:")),
        ("http://me:12/#?@x@proxy.test:1", "http://proxy.test:1", ("me", "12/#?@x")),
    ],
)
def test_proxy_url(value, address, credentials):
    proxy = Proxy("ALL_PROXY", value)
    assert (str(proxy.address()), proxy.credentials) == (address, credentials)


@pytest.mark.parametrize("kind", ["gemini", "gemini-sdk", "openai"])
@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize(
    ("proxy_scheme", "login"), [("http", LOGIN), ("https", LOGIN), ("socks5", None), ("socks5h", LOGIN)]
)
async def test_calls_go_through_the_proxy(build, servers, monkeypatch, tls, scheme, proxy_scheme, login):
    asked = []
    upstream = await servers.start(answers(http()), tls if scheme == "https" else None)
    talk = (socks_proxy if "socks" in proxy_scheme else http_proxy)(upstream, asked, login)
    address = (await servers.start(talk, tls if proxy_scheme == "https" else None)).replace("127.0.0.1", "localhost")
    monkeypatch.setenv(f"{scheme.upper()}_PROXY", f"{proxy_scheme}://{ESCAPED_LOGIN + '@' if login else ''}{address}")
    provider = build(f"{scheme}://llm.test:81")
    assert [await generate(provider, stream) for stream in (False, True)] == [[{"a": 1}]] * 2
    assert len(asked) == 1 and "llm.test:81" in asked[0]


async def test_certificate_is_checked_behind_a_proxy(build, servers, monkeypatch, tls):
    upstream = await servers.start(answers(http()), tls)
    monkeypatch.setenv("HTTPS_PROXY", await servers.start(http_proxy(upstream, [])))
    with pytest.raises(errors.UpstreamError, match="certificate"):
        await generate(build("https://other.test"))


async def failure(build, monkeypatch, proxy, url="https://llm.test"):
    monkeypatch.setenv("ALL_PROXY", proxy)
    with pytest.raises(errors.UpstreamError) as caught:
        await generate(build(url, connect=0.3, idle=60))
    assert "ALL_PROXY" in caught.value.message and "hunter2" not in caught.value.message
    return caught.value


async def speaks_http(reader, writer):
    await reader.read(1)
    writer.write(http(b"", 400))


@pytest.mark.parametrize(
    ("scheme", "talk", "words", "retryable"),
    [
        ("http", http_proxy(None, [], LOGIN), "HTTP 407. Check the user name and password", False),
        ("http", answers(http(b"", 403)), "HTTP 403", False),
        ("http", answers(http(b"", 503)), "HTTP 503", True),
        ("http", answers(b"\x05\xff\r\n\r\n"), "not valid HTTP", True),
        ("http", never_reads, "in time", True),
        ("socks5", socks_proxy(None, [], LOGIN), "refused the login", False),
        ("socks5", socks_proxy("", [], "me:hunter2", code=4), "Host unreachable", True),
        ("socks5", speaks_http, "does not answer in SOCKS5", True),
        ("socks5", never_reads, "in time", True),
    ],
)
async def test_broken_proxy_is_named(build, servers, monkeypatch, scheme, talk, words, retryable):
    address = await servers.start(talk)
    error = await failure(build, monkeypatch, f"{scheme}://me:hunter2@{address}")
    assert f"the proxy {scheme}://{address}" in error.message and words in error.message
    assert error.retryable == retryable


async def test_health_check_that_runs_out_of_time_names_the_proxy(build, servers, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", await servers.start(never_reads))
    backend = Backend(build("https://llm.test"), ProviderConfig(type="gemini", timeout={"total": 0.1}), keys=None)
    with pytest.raises(errors.Timeout, match="ALL_PROXY"):
        await backend.ask(backend.provider.check, "key")


async def test_407_for_a_plain_http_upstream_is_named(build, servers, monkeypatch):
    address = await servers.start(http_proxy(None, [], LOGIN))
    assert "407" in (await failure(build, monkeypatch, f"me:hunter2@{address}", "http://llm.test")).message


@pytest.mark.parametrize("scheme", ["http", "socks5"])
async def test_closed_proxy_is_named(build, monkeypatch, scheme):
    with socket.socket() as bound_but_not_listening:
        bound_but_not_listening.bind(("127.0.0.1", 0))
        port = bound_but_not_listening.getsockname()[1]
        error = await failure(build, monkeypatch, f"{scheme}://me:hunter2@127.0.0.1:{port}")
    assert f"127.0.0.1:{port}" in error.message and "Connection refused" in error.message


@pytest.mark.parametrize(
    ("proxy", "words"),
    [
        ("socks4://me:hunter2@proxy.test", "scheme 'socks4'"),
        ("ftp://me:hunter2@proxy.test", "scheme 'ftp'"),
        ("http://me:hunter2", "not a URL"),
        ("socks5://me:hunter2@", "not a URL"),
        ("http://me:hunter2@[fd00::1", "not a URL"),
        ("http://me:hunter2@proxy.test:99999", "not a URL"),
        ("http://me:hunter2@a proxy", "not a URL"),
    ],
)
async def test_unusable_proxy_url_is_named(build, monkeypatch, proxy, words):
    error = await failure(build, monkeypatch, proxy)
    assert words in error.message and not error.retryable
