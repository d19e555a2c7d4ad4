import asyncio
import gc
import os
import re
import time

import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

from app.telemetry import log
from tests.support.batches import BatchService
from tests.support.gateway import GatewayProcess, usual_config
from tests.support.in_process import InProcess

_STEADY = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=100, **_STEADY)
settings.register_profile("fuzz", max_examples=5000, **_STEADY)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
os.environ["NO_PROXY"] = "127.0.0.1,localhost"
# Otherwise a search for Google's default credentials would end at the metadata server's address.
os.environ["NO_GCE_CHECK"] = "true"
# With this set, each process that a test starts would compile the whole gateway again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

_SLOW_PATHS = ("tests/clients/", "tests/console/", "tests/end_to_end/", "tests/test_docs.py")
_SLOW_FIXTURES = {"start_process", "command", "transport"}
"""The first two start a process for each test, and the last repeats a test on every HTTP library."""
_NEEDS_REDIS = re.compile("redis|cluster")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks the slow tests by their kind, so that a new test needs no marker of its own."""
    for item in items:
        if (
            item.nodeid.startswith(_SLOW_PATHS)
            or _SLOW_FIXTURES.intersection(item.fixturenames)
            or _NEEDS_REDIS.search(item.nodeid)
            or is_hypothesis_test(item.obj)
        ):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    # The imported modules and the collected tests never die, and each full collection would walk them all again.
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def running_upstream():
    upstream = BatchService()
    yield upstream
    upstream.close()


@pytest.fixture
def upstream(running_upstream):
    running_upstream.reset()
    return running_upstream


@pytest.fixture(scope="session")
def running_gateway(running_upstream, tmp_path_factory):
    gateway = GatewayProcess(tmp_path_factory.mktemp("gateway"), usual_config(running_upstream))
    yield gateway
    gateway.kill()


@pytest.fixture
def gateway(running_gateway, upstream):
    """Shared by all tests. One that rests a key or changes the config uses `gateway_process` instead."""
    return running_gateway


@pytest.fixture
def start_process(tmp_path):
    """Starts gateways that share one home folder, and kills them afterwards."""
    started = []

    def start_gateway(config=None, flags=(), **variables):
        started.append(GatewayProcess(tmp_path, config, flags, **variables))
        return started[-1]

    yield start_gateway
    for gateway in started:
        gateway.kill()


@pytest.fixture
def gateway_process(start_process, upstream):
    """Starts a gateway on the usual config, with the given sections replaced."""
    return lambda **sections: start_process(usual_config(upstream) | sections)


@pytest.fixture(params=[False, True], ids=["whole", "streamed"])
def stream(request):
    return request.param


@pytest.fixture
async def app_in_process(upstream):
    """Builds gateways on the usual config, with the given sections replaced."""
    built = []

    def build(**sections):
        built.append(InProcess(usual_config(upstream) | {"store": "memory"} | sections))
        return built[-1]

    yield build
    for app in built:
        await app.gateway.close()


@pytest.fixture(autouse=True)
def json_log(monkeypatch):
    monkeypatch.setattr(log, "_as_text", False)


@pytest.fixture
def skip_ahead(monkeypatch):
    """Moves the wall clock, by which the memory and SQLite stores expire their entries."""

    def skip(seconds):
        earlier = time.time
        monkeypatch.setattr(time, "time", lambda: earlier() + seconds)

    return skip


@pytest.fixture
def until():
    """`eventually`, for a condition that needs the event loop to run."""

    async def wait(condition):
        async with asyncio.timeout(20):
            while not condition():
                await asyncio.sleep(0.01)

    return wait
