"""The link fetcher's guard: as a pure function, and against the tests' own loopback server."""

import asyncio
import base64
import gzip
import socket

import pytest

from converters.chat.attachments import Download, Link
from converters.errors import InvalidRequest
from providers.fetch import FetchLimits, fetch, is_public
from tests.support.replies import Raw
from tests.support.servers import answers, http, never_reads, read_request, socks_proxy

PRIVATE = ["127.0.0.1", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1", "0.0.0.0", "224.0.0.1"]
PRIVATE += [
    "::",
    "::1",
    "fe80::1",
    "fd00::1",
    "fec0::1",
    "ff02::1",
    "::ffff:10.0.0.1",
    "64:ff9b::7f00:1",
    "2002:a00:1::",
]


@pytest.mark.parametrize("address", PRIVATE)
def test_private_address(address):
    assert not is_public(address)


@pytest.mark.parametrize("address", ["8.8.8.8", "2001:4860:4860::8888", "::ffff:8.8.8.8", "64:ff9b::808:808"])
def test_public_address(address):
    assert is_public(address)


async def get(url, allowed=("127.0.0.1",)):
    return await fetch(Link(url, "messages[0].content[1]", True), FetchLimits(allowed, 100, 1, max_redirects=2))


async def test_allowed_host_is_fetched_through_a_redirect(upstream):
    upstream.files |= {"a": Raw([], 302, {"location": "b"}), "b": Raw([b"data"], headers={"content-type": "text/csv"})}
    download = await get(f"{upstream.url}/files/a")
    assert (base64.b64decode(download.data), download.label) == (b"data", "text/csv")


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
async def test_loopback_is_refused_by_default(upstream, host):
    upstream.files["a"] = Raw([b"data"])
    with pytest.raises(InvalidRequest, match="not public"):
        await get(f"http://{host}:{upstream.port}/files/a", allowed=())


async def test_redirect_from_an_allowed_host_is_checked_afresh(upstream):
    upstream.files |= {"a": Raw([], 302, {"location": f"http://localhost:{upstream.port}/files/b"}), "b": Raw([b"x"])}
    with pytest.raises(InvalidRequest, match="not public"):
        await get(f"{upstream.url}/files/a")


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (Raw([b"x" * 60] * 2), "larger than 100 bytes"),
        (Raw([gzip.compress(bytes(10_000))], headers={"content-encoding": "gzip"}), "larger than 100 bytes"),
        (Raw([b"x"], delay=20), "more than 1 seconds"),
        (Raw([], 302, {"location": "a"}), "redirects more than 2"),
        (Raw([], 302, {"location": "file:///nothing"}), "other than http"),
        (Raw([], 404), "HTTP 404"),
    ],
)
async def test_limits_name_the_part_and_the_reason(upstream, reply, reason):
    upstream.files["a"] = reply
    with pytest.raises(InvalidRequest, match=reason) as caught:
        await get(f"{upstream.url}/files/a")
    assert caught.value.param == "messages[0].content[1]"


async def test_links_bypass_an_http_proxy_and_a_failure_says_so(servers, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"http://{await servers.start(never_reads)}")
    # Other loopback addresses than 127.0.0.1 are not exempt from a proxy.
    with socket.socket() as bound_but_not_listening:
        try:
            bound_but_not_listening.bind(("127.0.0.2", 0))
        except OSError:
            pytest.skip("needs a second loopback address")
        url = f"http://127.0.0.2:{bound_but_not_listening.getsockname()[1]}/a"
        with pytest.raises(InvalidRequest, match="never go through the HTTP proxy in ALL_PROXY"):
            await get(url, allowed=["127.0.0.2"])
        with pytest.raises(InvalidRequest, match="not public"):
            await get(url, allowed=())
    assert not servers.connections


@pytest.fixture
async def socks(servers, monkeypatch):
    """Puts a server behind a SOCKS proxy, and returns what the proxy is asked for. Only 127.0.0.2 counts as public."""
    names = {"llm.test": ["127.0.0.3", "127.0.0.2"], "other.test": ["127.0.0.2"], "private.test": ["127.0.0.3"]}

    async def resolve(host, port, **_):
        if host not in names:
            raise socket.gaierror
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (address, port)) for address in names[host]]

    async def start(talk, tls=None, code=0):
        asked = []
        proxy = await servers.start(socks_proxy(await servers.start(talk, tls), asked, "me:hunter2", code))
        monkeypatch.setenv("ALL_PROXY", f"socks5://me:hunter2@{proxy}")
        monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
        monkeypatch.setattr("providers.fetch.is_public", lambda address: address == "127.0.0.2")
        return asked

    return start


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize(("allowed", "target"), [((), "127.0.0.2:81"), (["llm.test"], "llm.test:81")])
async def test_socks_proxy_is_given_the_checked_address_or_an_allowed_name(socks, tls, scheme, allowed, target):
    heads = []

    async def talk(reader, writer):
        heads.append(await read_request(reader))
        writer.write(http(b"picture", headers="Content-Type: image/png\r\n"))

    asked = await socks(talk, tls if scheme == "https" else None)
    download = await get(f"{scheme}://llm.test:81/a", allowed=allowed)
    assert download == Download(base64.b64encode(b"picture").decode(), "image/png")
    assert asked == [target] and "host: llm.test:81" in heads[0].lower()


async def test_certificate_is_checked_against_the_links_name_behind_socks(socks, tls):
    await socks(answers(http()), tls)
    with pytest.raises(InvalidRequest, match="certificate"):
        await get("https://other.test/a")


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        (http(b"", 302, "location: http://private.test/\r\n"), "not public"),
        (http(b"", 302, "location: http://unknown.test/\r\n"), "its name is unknown here"),
        (http(b"x" * 101), "larger than 100 bytes"),
        (http(gzip.compress(bytes(10_000)), headers="content-encoding: gzip\r\n"), "larger than 100 bytes"),
        (b"", "through the proxy socks5://"),
    ],
)
async def test_guard_and_limits_hold_behind_socks(socks, reply, reason):
    asked = await socks(answers(reply))
    with pytest.raises(InvalidRequest, match=reason):
        await get("http://llm.test/a")
    assert asked == ["127.0.0.2:80"]


async def test_socks_refusal_of_a_link_names_the_proxy(socks):
    await socks(never_reads, code=4)
    with pytest.raises(InvalidRequest, match=r"the server was not reached.*ALL_PROXY.*Host unreachable") as caught:
        await get("http://llm.test/a")
    assert "hunter2" not in caught.value.message
