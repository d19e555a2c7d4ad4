import asyncio
import gzip
import json
import random
import tracemalloc
import zlib

import pytest

from app.load import RequestMemory, WorkerLoad
from app.web.bodies.compression import _zstd
from app.web.bodies.reading import Incoming, read_body
from converters.errors import ClientStalled, InvalidRequest, TooLarge
from tests.support.gateway import HI, MODEL

PACKERS = {
    "gzip": gzip.compress,
    "X-GZip": gzip.compress,
    "identity, gzip": gzip.compress,
    "deflate": zlib.compress,
    "Deflate": lambda data: zlib.compress(data, wbits=-15),
    "ZSTD": _zstd().compress,
}
CHAT = json.dumps({"model": MODEL, "messages": HI}).encode()
every_encoding = pytest.mark.parametrize("encoding", PACKERS)


async def read(encoding, data, limit=10**7, step=65536):
    starts = iter(range(0, len(data), step))

    async def receive():
        start = next(starts)
        return {"type": "http.request", "body": data[start : start + step], "more_body": start + step < len(data)}

    return await read_body(
        Incoming({b"content-encoding": encoding.encode()}, receive, limit, 60), RequestMemory(WorkerLoad(), limit)
    )


@every_encoding
async def test_packed_request_is_answered(app_in_process, upstream, encoding):
    response = await app_in_process().post(
        "/v1/chat/completions", content=PACKERS[encoding](CHAT), headers={"content-encoding": encoding}
    )
    assert response.status_code == 200 and upstream.parts("text") == [{"text": "hi"}]


@every_encoding
@pytest.mark.parametrize("step", [1, 7, 65536])
async def test_members_are_joined_wherever_the_bytes_are_cut(encoding, step):
    members = [b"a" * 2**18, b"", random.Random(0).randbytes(20_000), b"b" * 700_001]
    assert await read(encoding, b"".join(map(PACKERS[encoding], members)), step=step) == b"".join(members)


@every_encoding
async def test_limit_is_on_the_unpacked_size(encoding):
    packed = PACKERS[encoding](bytes(500)) * 2
    assert len(await read(encoding, packed, limit=1000)) == 1000
    with pytest.raises(TooLarge, match="999 bytes when it is unpacked"):
        await read(encoding, packed, limit=999)


async def test_endless_empty_members_meet_the_limit_too():
    with pytest.raises(TooLarge):
        await read("gzip", gzip.compress(b"") * 100, limit=1000, step=100)


@pytest.mark.parametrize("encoding", ["gzip", "ZSTD"])
async def test_bomb_takes_little_more_memory_than_the_limit(encoding):
    bomb = PACKERS[encoding](bytes(30_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge):
            await read(encoding, bomb, limit=1_000_000)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 3_000_000


@every_encoding
async def test_cut_or_damaged_body_is_refused(encoding):
    packed = PACKERS[encoding](CHAT)
    with pytest.raises(InvalidRequest, match="cut off"):
        await read(encoding, packed[:-1])
    with pytest.raises(InvalidRequest, match="is not valid"):
        await read(encoding, packed + b"\xff" * 20)


@pytest.mark.parametrize(
    ("encoding", "words"), [("br", "'br'"), ("gzip, zstd", "'gzip, zstd'"), ("gzip", "not valid gzip")]
)
async def test_wrong_encoding_is_named(app_in_process, encoding, words):
    response = await app_in_process().post("/v1/chat/completions", content=CHAT, headers={"content-encoding": encoding})
    assert response.status_code == 400 and words in response.json()["error"]["message"]


async def test_body_that_drips_for_ever_is_given_up(monkeypatch):
    monkeypatch.setattr("app.web.bodies.reading._TIMEOUTS_OF_GRACE", 0)

    async def drip():
        await asyncio.sleep(0.01)
        return {"type": "http.request", "body": b" ", "more_body": True}

    with pytest.raises(ClientStalled, match="1024 bytes a second"):
        await read_body(Incoming({}, drip, 100, 60), RequestMemory(WorkerLoad(), 100))
