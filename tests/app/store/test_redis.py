"""Real Redis servers that fill up, fail over and stall."""

import asyncio
import shutil
import signal
import time
from contextlib import closing, suppress

import pytest

from app.config.store import parse_redis_url
from tests.support.redis import PASSWORD, QUOTED_PASSWORD, redis_servers, spare_port, wait_for_replica
from tests.support.upstream import eventually

ENTRIES = {f"key{number}": b"%d" % number for number in range(50)}


@pytest.fixture
def servers(tmp_path):
    with redis_servers(tmp_path) as started:
        yield started


async def holds_entries(store):
    return await store.get(list(ENTRIES)) == list(ENTRIES.values())


def refuse_writes(server, cause):
    """Returns the command that ends the trouble."""
    if cause == "full":
        server.tell("CONFIG", "SET", "maxmemory", 1)
        return "CONFIG", "SET", "maxmemory", 0
    if cause == "replica":
        server.tell("REPLICAOF", "127.0.0.1", server.port)
        return "REPLICAOF", "NO", "ONE"
    if cause == "no_replicas":
        server.tell("CONFIG", "SET", "min-replicas-to-write", 1)
        return "CONFIG", "SET", "min-replicas-to-write", 0
    shutil.rmtree(server.folder)
    server.tell("CONFIG", "SET", "save", "3600 1")
    server.tell("BGSAVE")
    eventually(lambda: "rdb_last_bgsave_status:err" in server.tell("INFO", "persistence"))
    return "CONFIG", "SET", "save", ""


@pytest.mark.parametrize("cause", ["full", "replica", "no_replicas", "cannot_save"])
async def test_redis_that_refuses_writes_is_still_read(servers, opened, until, capsys, cause):
    server = servers.one()
    store = opened(server.url)
    await store.put(ENTRIES | {"doomed": b"x"}, 60)
    await store.add("count", 5, 60)
    cure = refuse_writes(server, cause)
    await store.put({"new": b"a private prompt"}, 60)
    await store.delete("doomed")
    late = opened(server.url)
    assert [(await late.add("count", amount, 60)).total for amount in (0, 1)] == [5, 6]
    await asyncio.sleep(0.15)
    assert store.state == late.state == "read_only" and await holds_entries(store) and await holds_entries(late)
    assert await store.get(["new", "doomed"]) == [b"a private prompt", None]
    server.tell(*cure)
    await until(lambda: store.state == late.state == "ok")
    assert await late.get(["new", "doomed"]) == [b"a private prompt", None]
    assert (await store.add("count", 0, 60)).total == 6
    log = capsys.readouterr().out
    assert log.count("refuses writes") == 2 and "is down" not in log and "private" not in log


async def test_demoted_server_is_left_for_the_one_now_behind_the_address(servers, opened):
    old = servers.one()
    new = servers.one()
    target = old

    async def pipe(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def forward(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target.port)
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer), return_exceptions=True)

    endpoint = await asyncio.start_server(forward, "127.0.0.1", 0)
    store = opened(f"redis://127.0.0.1:{endpoint.sockets[0].getsockname()[1]}")
    await asyncio.gather(*(store.add("warm", 1, 60) for _ in range(20)))
    target = new
    old.tell("REPLICAOF", "127.0.0.1", new.port)
    await asyncio.gather(*(store.add("count", 1, 60) for _ in range(20)))
    assert (store.state, new.tell("GET", "gemini-gateway:1:count")) == ("ok", "20")
    endpoint.close()


async def test_cluster_counts_exactly_through_resharding_a_full_shard_and_a_failover(servers, opened, until):
    first, second, third, replica = servers.cluster(3, replicas=1)
    detected = opened(first.url)
    named = opened(f"redis+cluster://127.0.0.1:{spare_port()},{second.host}")
    await detected.put(ENTRIES, 60)
    assert await holds_entries(named) and all(node.tell("DBSIZE") for node in (first, second, third))

    async def count_together():
        counts = await asyncio.gather(*(store.add("count", 1, 60) for store in [detected, named] * 50))
        assert detected.state == named.state == "ok"
        return sorted(count.total for count in counts)

    assert await count_together() == list(range(1, 101))
    key = "gemini-gateway:1:count"
    slot = first.tell("CLUSTER", "KEYSLOT", key)
    source = [first, second, third][slot * 3 // 16384]
    target = third if source is second else second
    target.tell("CLUSTER", "SETSLOT", slot, "IMPORTING", source.tell("CLUSTER", "MYID"))
    source.tell("CLUSTER", "SETSLOT", slot, "MIGRATING", target.tell("CLUSTER", "MYID"))
    source.tell("MIGRATE", "127.0.0.1", target.port, key, 0, 5000)
    assert await count_together() == list(range(101, 201))
    assert await named.get(["count"]) == [b"200"]
    for node in (target, source):
        node.tell("CLUSTER", "SETSLOT", slot, "NODE", target.tell("CLUSTER", "MYID"))
    assert await count_together() == list(range(201, 301))

    cure = refuse_writes(third, "full")
    await named.check()
    await asyncio.sleep(0.2)
    assert named.state == "read_only" and await holds_entries(named)
    third.tell(*cure)
    await until(lambda: named.state == "ok")

    first.stop()
    await detected.put({f"late{number}": b"x" for number in range(20)}, 60)
    assert detected.state == "down"
    replica.tell("CLUSTER", "FAILOVER", "TAKEOVER")
    await until(lambda: detected.state == "ok")
    assert await holds_entries(detected) and await holds_entries(named) and await named.get(["late0"]) == [b"x"]


@pytest.mark.parametrize("how", ["planned", "crash"])
async def test_sentinels_lead_to_the_new_primary(servers, opened, until, how):
    old = servers.one()
    new = servers.one(f"replicaof 127.0.0.1 {old.port}")
    wait_for_replica(new)
    hung = servers.sentinel(old)
    hung.process.send_signal(signal.SIGSTOP)
    sentinel = servers.sentinel(old)
    store = opened(f"redis+sentinel://{hung.host},127.0.0.1:{spare_port()},{sentinel.host}/main")
    await store.put(ENTRIES, 60)
    assert store.state == "ok"
    await until(lambda: new.tell("DBSIZE") == len(ENTRIES))
    if how == "crash":
        old.stop()
    else:
        await until(lambda: [r["master-link-status"] for r in sentinel.tell("SENTINEL", "REPLICAS", "main")] == ["ok"])
        sentinel.tell("SENTINEL", "FAILOVER", "main")
    await until(lambda: "role:master" in new.tell("INFO", "replication"))
    async with asyncio.timeout(8):  # The old primary takes writes for longer than this.
        while not new.tell("EXISTS", "gemini-gateway:1:after"):
            await store.put({"after": b"x"}, 60)
            await asyncio.sleep(0.05)
    await until(lambda: store.state == "ok")
    sentinel.stop()
    new.tell("CLIENT", "KILL", "TYPE", "normal")
    assert await holds_entries(store) and store.state == "ok"


@pytest.mark.parametrize("kind", ["server", "cluster", "open_sentinel", "same_password", "own_password"])
async def test_passwords_and_tls(servers, opened, kind):
    certificate = servers.certificate()
    secured = {"password": PASSWORD, "certificate": certificate}
    server = servers.cluster(1, **secured)[0] if kind == "cluster" else servers.one(**secured)
    url = f"rediss://:{QUOTED_PASSWORD}@{server.host}?ssl_ca_certs={certificate}"
    if kind not in ("server", "cluster"):
        password = {"open_sentinel": None, "same_password": PASSWORD, "own_password": "other"}[kind]
        sentinel = servers.sentinel(server, PASSWORD, password=password, certificate=certificate)
        url = f"rediss+sentinel://:{QUOTED_PASSWORD}@{sentinel.host}/main/2?ssl_ca_certs={certificate}"
        url += "&sentinel_password=other" if kind == "own_password" else ""
    store = opened(url)
    await store.put(ENTRIES, 60)
    assert store.state == "ok" and f"db{2 if 'sentinel' in url else 0}:keys=50" in server.tell("INFO", "keyspace")
    for wrong in (url.replace(QUOTED_PASSWORD, "mistaken"), url.replace("ssl_ca_certs", "client_name")):
        refused = opened(wrong)
        await refused.check()
        assert refused.state == "down" and "mistaken" not in refused.problem


@pytest.mark.parametrize(("command", "state"), [("mget", "down"), ("incrby", "read_only"), ("set", "read_only")])
async def test_forbidden_command_is_a_steady_fault(servers, opened, capsys, command, state):
    server = servers.one(f"user limited on >word ~* +@all -{command}")
    store = opened(f"redis://limited:word@{server.host}")
    await store.check()
    await asyncio.sleep(0.2)
    assert store.state == state and command in store.problem.lower() and "is back" not in capsys.readouterr().out


@pytest.mark.parametrize("scheme", ["redis", "redis+cluster", "redis+sentinel"])
@pytest.mark.parametrize("answer", [b"HTTP/1.1 400 Bad Request\r\n\r\n", b":x\r\n", b":1\r\n", b""])
async def test_server_that_is_not_redis_is_an_outage(servers, opened, scheme, answer):
    async def reply(reader, writer):
        with closing(writer), suppress(OSError):
            while answer and await reader.read(65536):
                writer.write(answer * 8)

    other = await asyncio.start_server(reply, "127.0.0.1", 0)
    path = "main" if "sentinel" in scheme else "0"
    store = opened(f"{scheme}://127.0.0.1:{other.sockets[0].getsockname()[1]}/{path}?socket_timeout=0.3")
    assert (await store.get(["a"]), store.state) == ([None], "down")
    other.close()


@pytest.mark.parametrize("more", ["", "+cluster|slots +@connection"])
async def test_documented_rights_are_enough(servers, opened, more):
    user = f"limited on >word ~gemini-gateway:* +get +mget +set +del +incrby +pttl +pexpire {more}"
    server = servers.cluster(1)[0] if more else servers.one()
    server.tell("ACL", "SETUSER", *user.split())
    store = opened(f"redis://limited:word@{server.host}")
    await store.check()
    await store.delete("probe:0")
    assert [(await store.add("count", amount, 60)).total for amount in (2, 0)] == [2, 2]
    assert (store.state, store.problem) == ("ok", None)


async def test_values_stay_bytes_whatever_the_url_asks(servers, opened):
    store = opened(f"{servers.one().url}?decode_responses=true")
    await store.put(ENTRIES, 60)
    assert await holds_entries(store)


async def test_unknown_primary_is_named(servers, opened):
    store = opened(f"redis+sentinel://{servers.sentinel(servers.one()).host}/mian")
    await store.check()
    assert "'mian'" in store.problem and "does not know" in store.problem


async def test_blocked_loop_is_no_outage_but_a_silent_server_is(servers, opened):
    server = servers.one()
    store = opened(f"{server.url}?socket_timeout=0.5&max_connections=2")
    await store.put(ENTRIES, 60)
    server.process.send_signal(signal.SIGSTOP)
    reading = asyncio.gather(*(holds_entries(store) for _ in range(10)))
    for _ in range(4):
        await asyncio.sleep(0.01)
        time.sleep(0.25)
    server.process.send_signal(signal.SIGCONT)
    assert all(await reading) and store.state == "ok"
    assert len(server.tell("CLIENT", "LIST").splitlines()) <= 2 + 1
    server.process.send_signal(signal.SIGSTOP)
    assert not any(await asyncio.gather(*(holds_entries(store) for _ in range(100))))
    assert (store.state, store.problem) == ("down", "Redis: no answer in 0.5 seconds")


@pytest.mark.parametrize(
    ("url", "nodes", "service", "db"),
    [
        ("redis://", [("localhost", 6379)], None, None),
        ("redis://u:a,b@c@[::1]:7000/3", [("::1", 7000)], None, 3),
        ("rediss+cluster://a,b:7001/0", [("a", 6379), ("b", 7001)], None, 0),
        ("redis+sentinel://:x@a, b:1/my%20main/4/", [("a", 26379), ("b", 1)], "my main", 4),
    ],
)
def test_url_is_read(servers, url, nodes, service, db):
    address = parse_redis_url(url)
    assert (address.nodes, address.service, address.options.get("db")) == (nodes, service, db)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("redis://:secret@a,b", "several hosts"),
        ("redis+cluster://:secret@a/1", "database 0"),
        ("redis+sentinel://:secret@a", "name the primary"),
        ("redis+sentinel://:secret@a,b:x/main", "host and port"),
        ("redis+sentinel://a/main?sentinel_pasword=secret", "option"),
        ("redis://a?sentinel_password=secret", "option"),
    ],
)
def test_bad_url_is_refused_without_its_password(servers, url, said):
    with pytest.raises(ValueError, match=said) as refusal:
        parse_redis_url(url)
    assert "secret" not in str(refusal.value)
