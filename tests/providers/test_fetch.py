"""The link fetcher's guard: as a pure function, and against the tests' own loopback server."""

import base64

import pytest

from converters.errors import InvalidRequest
from converters.openai_to_gemini.content import Link
from providers.fetch import FetchLimits, fetch, is_public
from tests.support.replies import Raw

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
