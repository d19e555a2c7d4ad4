"""Whether a million requests fit the history's default share of an SQLite store, and are searched in time."""

import random
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from statistics import median
from typing import Any

import aiohttp

from app.config.clients import Client
from app.config.schema import RetentionConfig
from app.context import Caller, RequestContext, UpstreamCall
from app.journal.lanes import ENTRIES
from app.journal.recorder import Recorder
from app.journal.writer import Writer
from app.store.resilient import open_store
from app.telemetry.log import request_fields
from benchmarks.harness.launch import start_gateway
from benchmarks.harness.markdown import figure, progress, table, verdict
from benchmarks.harness.process import Service
from benchmarks.scale.stage import Finding
from converters.billing.usage import Usage
from converters.jsonio import Json

_MOST_MILLISECONDS = 200
_RUNS = 5
_SPAN_SECONDS = 6 * 86400
_FLUSHED_AT_ONCE = 2000
_FAILURE_RATE = 0.05
_ADMIN_KEY = "admin-key-for-the-benchmark"
_MODELS = [f"gemini-{version}-{size}" for version in ("3.5", "3.8") for size in ("flash", "flash-lite", "pro", "image")]
_FAILURES = [(429, "rate_limited"), (503, "overloaded"), (400, "upstream_refused"), (504, "timeout")]
_CALLERS = [Caller(f"client-{n}", client=Client(name=f"client-{n}", team=f"team-{n % 5}")) for n in range(50)]


async def measure(upstream: Service, scratch: Path, count: int) -> Finding:
    home = scratch / "history"
    home.mkdir()
    path = home / "history.db"
    progress(f"history: recording {count:,} requests")
    ids, cpu_seconds = await _fill(path, count)
    size = path.stat().st_size
    share = RetentionConfig().max_bytes * ENTRIES.of_store
    middle = int(time.time() - _SPAN_SECONDS / 2)
    # Each with the least and the most rows that a right answer has.
    questions = [
        ("The newest page", "", 1, 100),
        ("One client", "?client=client-7", 1, 100),
        ("Failures", "?failed=true", 1, 100),
        ("A client with one request, the oldest", "?client=rare", 1, 1),
        ("A model that matches nothing", "?model=none", 0, 0),
        ("A model and a key", f"?model={_MODELS[0]}&key=gemini%231", 1, 100),
        ("Two common values that never meet", "?team=team-0&route=messages", 0, 0),
        ("Successes, from the middle", f"?status=200&after={ids[1]}", 1, 100),
        ("One provider, an hour in the middle", f"?provider=gemini&from={middle}&to={middle + 3600}", 1, 100),
        ("Failures by cause, for the whole week", "/causes", 1, len(_FAILURES)),
        ("The oldest request, by its id", f"/{ids[0]}", 1, 1),
    ]
    rows = []
    holds = size <= share
    with start_gateway(home, upstream, store=f"sqlite:///{path}", admin_key=_ADMIN_KEY) as gateway:
        await gateway.listening()
        headers = {"authorization": f"Bearer {_ADMIN_KEY}"}
        async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as session:
            await _ask(session, f"{gateway.url}/admin/status")  # The admin routes are imported on first use.
            for label, query, least, most in questions:
                times, reply = await _ask(session, f"{gateway.url}/admin/requests{query}")
                found = len(reply.get("data", [reply]))
                is_good = least <= found <= most and max(times) < _MOST_MILLISECONDS
                holds &= is_good
                rows.append([label, found, figure(median(times)), figure(max(times)), verdict(is_good)])
    header = ["Question", "Rows", "Median, ms", f"Slowest of {_RUNS}, ms", f"Right, and under {_MOST_MILLISECONDS} ms"]
    summary = (
        f"The file has {size / 2**20:.0f} MiB, or {size / count:.0f} bytes for each request; the default share is "
        f"{share / 2**20:.0f} MiB. Recording took {cpu_seconds / count * 1e6:.0f} µs of CPU for each request.\n"
    )
    return Finding(f"{table(f'A history of {count:,} requests', header, rows)}\n{summary}", holds)


async def _ask(session: aiohttp.ClientSession, url: str) -> tuple[list[float], Any]:
    """Returns the milliseconds of each run, and the last reply."""
    times = []
    for _ in range(_RUNS):
        started = time.perf_counter()
        async with session.get(url) as response:
            reply = await response.json()
        times.append((time.perf_counter() - started) * 1000)
    return times, reply


async def _fill(path: Path, count: int) -> tuple[list[str], float]:
    """Records requests as a gateway does. Returns the ids of the first and the middle one, and the CPU that it took."""
    retention = RetentionConfig()
    store = open_store(f"sqlite:///{path}", retention.max_bytes)
    writer = Writer(store, retention.requests)
    recorder = Recorder(writer, [], captures_bodies=False)
    ids = []
    cpu_seconds = 0.0
    for first in range(0, count, _FLUSHED_AT_ONCE):
        batch = list(_requests(range(first, min(first + _FLUSHED_AT_ONCE, count)), count))
        ids += [context.id for number, (context, _) in enumerate(batch, first) if number in (0, count // 2)]
        started = time.process_time()
        for context, fields in batch:
            recorder.record(context, fields, None)
        await writer.flush()
        cpu_seconds += time.process_time() - started
    await writer.close()
    await store.close()
    return ids, cpu_seconds


def _requests(numbers: range, count: int) -> Iterator[tuple[RequestContext, Json]]:
    """Yields requests of 50 clients, to 8 models on 4 keys, spread over six days. One in 20 fails after a retry."""
    chance = random.Random(numbers.start)
    now = time.time()
    for number in numbers:
        moment = now - _SPAN_SECONDS * (1 - number / count)
        caller = chance.choice(_CALLERS) if number else Caller("rare")
        route = "chat_completions" if caller.name[-1] in "0156" else "messages"
        context = RequestContext(route, id=f"req_{int(moment * 1000):011x}{chance.getrandbits(52):013x}", caller=caller)
        context.requested_model = context.served_model = model = chance.choice(_MODELS)
        context.provider = "gemini"
        has_failed = chance.random() < _FAILURE_RATE
        if has_failed:
            context.status, context.cause = chance.choice(_FAILURES)
            context.error_code = "upstream_error"
            context.reason = f"gemini answered {context.status} (RESOURCE_EXHAUSTED, RATE_LIMIT_EXCEEDED)."
        else:
            context.usage = Usage(prompt=chance.randrange(50_000), completion=chance.randrange(2000))
        duration = chance.uniform(0.2, 20)
        context.attempts = 1 + has_failed
        for _ in range(context.attempts):
            context.key_label = f"gemini#{chance.randint(1, 4)}"
            call = UpstreamCall("gemini", model, context.key_label, chance.random(), duration, context.status)
            call.upstream_status = context.status
            call.error, call.cause, call.reason = context.error_code, context.cause, context.reason
            context.upstream_calls.append(call)
        ended = {"time": datetime.fromtimestamp(moment, UTC), "cost": round(chance.random() / 10, 9)}
        yield context, request_fields(context, duration) | ended
