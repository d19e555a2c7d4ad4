"""What the history keeps and finds, on each kind of store."""

import asyncio
from datetime import UTC, datetime, timedelta

import orjson
import pytest

from app.config.clients import Client
from app.context import ANONYMOUS, Caller, RequestContext, UpstreamCall
from app.journal import lanes
from app.journal.entries import Snapshot, entry_of
from app.journal.filters import Filters, PageQuestion
from app.journal.journal import Journal
from app.journal.recorder import Recorder
from app.journal.writer import Writer
from app.store.base import StoreError
from app.store.resilient import open_store
from app.telemetry.log import request_fields
from converters.errors import InvalidRequest, NotFound
from tests.support.redis import redis_servers

WEEK = 7 * 86400
SMALL = 2**18
ANN = Caller("ann", client=Client(name="ann", team="rowers"))
FAILED = {"status": 502, "error_code": "upstream_error", "cause": "unreachable"}
REFUSED = {"status": 401, "error_code": "invalid_api_key", "caller": ANONYMOUS}
RIGHTS = "~gemini-gateway:* +get +mget +set +del +incrby +pttl +pexpire"
every_store = pytest.mark.parametrize("url", ["memory", "sqlite", "redis", "cluster"], indirect=True)
shared_stores = pytest.mark.parametrize("url", ["sqlite", "redis"], indirect=True)


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with redis_servers(tmp_path_factory.mktemp("redis")) as servers:
        yield {"redis": [servers.one()], "cluster": servers.cluster(2)}


@pytest.fixture
def url(request, tmp_path):
    """An empty store. Redis is reached with no more than the documented rights."""
    kind = getattr(request, "param", "memory")
    if kind == "memory":
        return kind
    if kind == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    nodes = request.getfixturevalue("servers")[kind]
    for node in nodes:
        node.tell("FLUSHALL")
        user = f"limited on >word {RIGHTS} +eval +unlink +@hash +cluster|slots +@connection"
        node.tell("ACL", "SETUSER", *user.split())
    return f"redis://limited:word@{nodes[0].host}"


class Worker:
    def __init__(self, url, max_bytes, seconds):
        self.store = open_store(url, max_bytes)
        self.journal = Journal(self.store, Writer(self.store, seconds))
        self.flush = self.journal.writer.flush
        self.recorder = Recorder(self.journal.writer, [], True)

    def record(self, time=None, body=None, caller=ANN, **facts):
        context = RequestContext("chat", caller=caller, **facts)
        capture = None
        if body:
            capture = self.recorder.start_capture(context.id, "")
        if capture:
            capture.request({"text": body})
        self.recorder.record(context, request_fields(context, 0.1) | {"time": time or datetime.now(UTC)}, capture)
        return context.id

    async def page(self, **parameters):
        return await self.journal.page(PageQuestion.model_validate(parameters))

    async def ids(self, **parameters):
        return [entry.id for entry in (await self.page(**parameters)).data]

    async def why_no_bodies(self, request_id):
        return (await self.journal.find(request_id, True)).why_no_bodies

    async def size(self, share):
        return sum(state.size for state in await self.store.history.states(list(share.lanes)))


@pytest.fixture
async def start(url):
    workers = []

    def start_worker(max_bytes=2**30, seconds=WEEK, url=url):
        workers.append(Worker(url, max_bytes, seconds))
        return workers[-1]

    yield start_worker
    for worker in workers:
        await worker.journal.writer.close()
        await worker.store.close()


def ago(**span):
    return datetime.now(UTC) - timedelta(**span)


@every_store
async def test_filters_are_exact_and_see_every_attempt(start):
    worker = start()
    calls = [UpstreamCall("vertex", "pro", "vertex#2", 0), UpstreamCall("gemini", "flash", "gemini#1", 0)]
    fell_back = worker.record(ago(hours=3), requested_model="smart", served_model="flash", upstream_calls=calls)
    lite = worker.record(ago(hours=2), requested_model="flash-lite", **FAILED)
    forged = worker.record(ago(hours=1), caller=Caller("bob"), requested_model='x"\nclient="ann')
    stranger = worker.record(**REFUSED)
    for filters, expected in [
        ({"client": ""}, [stranger, forged, lite, fell_back]),
        *(({"model": model}, [fell_back]) for model in ("smart", "pro", "flash")),
        ({"key": "vertex#2", "provider": "gemini"}, [fell_back]),
        ({"key": "vertex"}, []),
        ({"client": "ann"}, [lite, fell_back]),
        ({"team": "rowers", "failed": False}, [fell_back]),
        ({"failed": True, "route": "chat"}, [stranger, lite]),
        ({"status": 401}, [stranger]),
        ({"status": 401, "client": "ann"}, []),
        ({"cause": "unreachable"}, [lite]),
        ({"from": ago(minutes=150).isoformat(), "to": ago(minutes=30).isoformat()}, [forged, lite]),
        ({"from": "8000-01"}, []),
    ]:
        assert await worker.ids(**filters) == expected, filters
    counts = await worker.journal.causes(Filters(client="ann"))
    assert [(row.cause, row.requests) for row in counts.data] == [("unreachable", 1)]
    assert not (await worker.journal.causes(Filters.model_validate({"to": ago(hours=3).isoformat()}))).data


@shared_stores
@pytest.mark.parametrize("by_id", [False, True])
async def test_pages_of_two_workers_are_stable_while_requests_arrive(start, by_id):
    workers = start(2**23), start(2**23)
    sent = [workers[n % 2].record(ago(seconds=900 - n), **(FAILED if n % 7 else {})) for n in range(900)]
    await workers[1].flush()
    seen = []
    page = await workers[0].page(limit=70)
    while page.next:
        seen += [entry.id for entry in page.data]
        workers[0].record()
        page = await workers[0].page(limit=70, after=seen[-1] if by_id else page.next)
    assert seen + [entry.id for entry in page.data] == sent[::-1]
    with pytest.raises(InvalidRequest, match="'after'"):
        await workers[0].page(after="req_0")


@every_store
async def test_floods_push_out_their_own_kind_and_the_reply_says_so(start):
    worker = start(SMALL)
    await worker.store.put({"signature": b"kept"}, 60)
    failure = worker.record(**FAILED)
    filtered = worker.record(finish_reason="SAFETY")
    for _ in range(500):
        worker.record(**REFUSED)
    successes = [worker.record() for _ in range(800)]
    page = await worker.page(limit=5000, failed=False)
    *kept, oldest = [entry.id for entry in page.data]
    assert oldest == filtered and 100 < len(kept) < 800 and set(kept) == set(successes[-len(kept) :])
    assert await worker.ids(status=502) == [failure]
    coverage = page.coverage
    assert coverage.successes.dropped_until <= coverage.successes.oldest == page.data[-2].time
    assert coverage.strangers.dropped_until and not coverage.failures.dropped_until
    assert await worker.size(lanes.ENTRIES) < SMALL * lanes.ENTRIES.of_store * 1.05
    assert await worker.store.get(["signature"]) == [b"kept"]


async def test_failures_leave_room_for_the_latest_successes(start):
    worker = start(SMALL)
    success = worker.record()
    for _ in range(800):
        worker.record(**FAILED)
    page = await worker.page(failed=False)
    assert [entry.id for entry in page.data] == [success] and page.coverage.failures.dropped_until


@every_store
async def test_what_has_expired_is_hidden_and_then_removed(start):
    worker = start(seconds=3600)
    old = worker.record(ago(hours=2))
    page = await worker.page()
    assert not page.data
    with pytest.raises(NotFound):
        await worker.journal.find(old, False)
    async with asyncio.timeout(10):
        while await worker.size(lanes.ENTRIES):
            await asyncio.sleep(0.1)
    assert not (await worker.page()).coverage.successes.dropped_until


@every_store
async def test_a_detail_says_why_it_has_no_bodies(start):
    worker = start(2**20)
    expired = worker.record(ago(minutes=61), body="old")
    failure = worker.record(body="a lake", **FAILED)
    burst = [worker.record(body="word " * 1000) for _ in range(40)]
    assert (await worker.journal.find(failure, True)).bodies.request == {"text": "a lake"}
    assert (await worker.journal.find(failure, False)).why_no_bodies == "capture_off"
    asked = [expired, burst[0], burst[30], burst[-1], worker.record()]
    assert [await worker.why_no_bodies(one) for one in asked] == [
        "expired",
        "pushed_out",
        None,
        "too_many",
        "not_captured",
    ]


async def test_a_request_that_found_too_many_captures_open_says_so(start):
    worker = start()
    while worker.recorder.start_capture("req_0", ""):
        pass
    assert await worker.why_no_bodies(worker.record(body="a lake")) == "too_many"


@shared_stores
async def test_a_feed_has_each_match_once_also_if_it_is_written_late(start):
    one, other = start(), start()
    one.record(**FAILED)
    feed = await one.journal.follow(Filters(failed=True))
    late = other.record(**FAILED)
    quick = one.record(**FAILED)
    one.record()
    await one.flush()
    first = await feed.poll()
    await other.flush()
    assert sorted(entry.id for entry in first + await feed.poll()) == sorted([quick, late])
    assert not await feed.poll()


async def test_a_queue_that_overflows_drops_successes_and_says_so(start):
    worker = start()
    failure = worker.record(**FAILED)
    for _ in range(10_001):
        worker.record()
    page = await worker.page(failed=True)
    assert [entry.id for entry in page.data] == [failure]
    assert page.coverage.successes.dropped_until and not page.coverage.failures.dropped_until


@pytest.mark.parametrize("url", ["redis"], indirect=True)
async def test_a_redis_that_lacks_a_right_is_named_and_nothing_is_lost(start, servers):
    [server] = servers["redis"]
    server.tell("ACL", "SETUSER", "limited", "-@hash")
    worker = start()
    sent = worker.record()
    page = await worker.page()
    assert [entry.id for entry in page.data] == [sent] and page.coverage.store_failed
    with pytest.raises(StoreError, match=r"(?i)hset"):
        await worker.journal.check()
    server.tell("ACL", "SETUSER", "limited", "+@hash")
    await worker.journal.check()
    await worker.flush()
    assert await start().ids() == [sent]


@pytest.mark.parametrize("url", ["redis"], indirect=True)
async def test_writing_goes_on_after_redis_has_evicted_a_segment(start, servers):
    [server] = servers["redis"]
    worker = start()
    worker.record()
    await worker.flush()
    server.tell("DEL", *server.tell("KEYS", "*:history:ok:*"))
    later = worker.record()
    assert await worker.ids(client="ann") == [later]


async def test_the_rings_of_the_first_release_are_searched_too(start):
    worker = start()
    context = RequestContext("chat", id="req_" + "f" * 24, **FAILED)
    entry = entry_of(Snapshot(request_fields(context, 0.1), [], None, None))
    bodies = {"request": "a lake", "upstream": [], "reply": None}
    captured = {"id": context.id, "bodies": bodies, "error": {}, "call_errors": {}}
    slots = {"journal:failed:1": orjson.dumps([1, entry]), "journal:bodies:57": orjson.dumps([57, captured])}
    await worker.store.put(slots, 60)
    later = worker.record()
    assert await worker.ids() == [later, context.id]
    assert await worker.ids(status=502, after=later) == [context.id]
    assert (await worker.journal.find(context.id, True)).bodies.request == "a lake"
