"""What one very large image costs in memory, and in delay to the streams beside it."""

import asyncio
import base64
import http.client
import itertools
import random
import time
from contextlib import closing
from pathlib import Path

from benchmarks.harness import bodies
from benchmarks.harness.launch import AUTHORIZATION, provider, start_upstream
from benchmarks.harness.markdown import figure, table
from benchmarks.harness.process import MB, Service
from benchmarks.harness.replies import require, says
from benchmarks.harness.traffic import TIMEOUT, Client, Exchange
from benchmarks.scale.stage import Finding, fresh_gateway

STREAMS, CHUNKS, PAUSE_MS = 10, 400, 10
IMAGE_MODEL = "gemini-3.8-flash"


async def measure(upstream: Service, scratch: Path, megabytes: int) -> Finding:
    image = base64.b64encode(b"\x89PNG\r\n\x1a\n" + random.randbytes(megabytes * MB * 3 // 4 - 8)).decode()
    part = {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{image}"}}
    body = bodies.chat([{"type": "text", "text": "What is this?"}, part], model=IMAGE_MODEL)
    # The image has its own upstream and its own client thread, so any delay to the streams is the gateway's.
    with start_upstream(scratch / "image-upstream") as image_upstream:
        await image_upstream.listening()
        providers = {"gemini": provider(upstream), "images": provider(image_upstream)}
        models = {"gemini-*": {"provider": "gemini"}, IMAGE_MODEL: {"provider": "images"}}
        async with fresh_gateway(upstream, providers=providers, models=models) as stage:
            quiet_delay = await _worst_delay(stage.client)
            beside = asyncio.create_task(_worst_delay(stage.client))
            await asyncio.sleep(0.3)
            upload = await asyncio.to_thread(_post, stage.gateway.port, body)
            covered = not beside.done()
            delay, growth = await beside, stage.peak_growth()
    require(upload, says(bodies.receipt(image=len(image))))

    figures = {
        "Body, MB": len(body) / MB,
        "Answered in, ms": upload.seconds * 1000,
        "Peak memory added, MB": growth / MB,
        "Times the body": growth / len(body),
        "Worst delay to other streams, ms": delay,
        "The same with no upload, ms": quiet_delay,
    }
    report = table("One large image", list(figures), [[figure(value) for value in figures.values()]])
    return Finding(
        report if covered else f"{report}\nThe upload outlasted the streams: the delay may be more.\n", covered
    )


async def _worst_delay(client: Client) -> float:
    """The longest that any stream waited for a chunk beyond the upstream's own pause, in milliseconds."""
    exchanges = await client.pace(bodies.CHAT, bodies.streamed(CHUNKS, PAUSE_MS), rate=1000, count=STREAMS)
    for exchange in exchanges:
        require(exchange, says("".join(bodies.words(CHUNKS))))
    gaps = (later - earlier for each in exchanges for (earlier, _), (later, _) in itertools.pairwise(each.pieces))
    return max(gaps) * 1000 - PAUSE_MS


def _post(port: int, body: bytes) -> Exchange:
    started = time.perf_counter()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT)) as connection:
        connection.request("POST", bodies.CHAT, body, {"content-type": "application/json", **AUTHORIZATION})
        response = connection.getresponse()
        answer = response.read()
    ended = time.perf_counter()
    return Exchange(started, ended, response.status, [(ended, answer)])
