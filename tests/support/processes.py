"""Steps with a gateway's processes: reloading them, reaching each worker, and seeing them stop."""

import json
import signal
import socket
import sqlite3
from contextlib import ExitStack, closing, contextmanager

import httpx
import psutil

from tests.support.upstream import eventually

RELOADED = "has reloaded the config"
REFUSED = "was not reloaded"

FRESH = {"connection": "close"}


def refuses_connections(gateway):
    try:
        socket.create_connection(("127.0.0.1", httpx.URL(gateway.url).port), 5).close()
    except ConnectionError:
        return True


def workers_of(gateway):
    return [child for child in psutil.Process(gateway.process.pid).children() if "spawn_main" in str(child.cmdline())]


def sqlite_files_of(workers):
    paths = {file.path for worker in workers for file in worker.open_files()}
    return {path.removesuffix("-wal") for path in paths if path.endswith("-wal")}


@contextmanager
def only(worker, gateway):
    """Pauses the other workers, so that this one takes every new connection."""
    others = [other for other in workers_of(gateway) if other != worker]
    # A worker that was paused while it wrote would keep the store locked, so the lock is ours until they have stopped.
    with ExitStack() as locks:
        for path in sqlite_files_of(others):
            locks.enter_context(closing(sqlite3.connect(path, timeout=30))).execute("BEGIN IMMEDIATE")
        for other in others:
            other.suspend()
        eventually(lambda: all(other.status() == psutil.STATUS_STOPPED for other in others))
    try:
        yield
    finally:
        for other in others:
            other.resume()


def each_worker(gateway, act):
    gateway.http.headers.update(FRESH)
    gateway.http.get("/healthz")  # Closes the connection that is still open to one of them.
    # Paused while it opens the store, a worker would hold its lock. It opens its metrics just afterwards.
    eventually(lambda: sum("gauge_" in str(worker.open_files()) for worker in workers_of(gateway)) == 2, 60)
    results = []
    for worker in workers_of(gateway):
        with only(worker, gateway):
            results.append(act())
    return results


def metric(gateway, name):
    lines = gateway.http.get("/metrics", headers=FRESH).text.splitlines()
    return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(name))


def hang_up(gateway, config, sign, times=1):
    before = gateway.log.count(sign)
    next(gateway.home.glob("*.yaml")).write_text(config if isinstance(config, str) else json.dumps(config))
    gateway.process.send_signal(signal.SIGHUP)
    eventually(lambda: gateway.log.count(sign) == before + times, 30)
