"""Work is admitted and recorded with no HTTP request."""

import asyncio

import pytest

from app import accounting as accounting_module
from app.config.schema import Config
from app.context import Caller, Charge
from app.gateway import Gateway
from converters.billing.usage import Usage
from converters.errors import GatewayUnavailable, InvalidRequest

KEY = "a-provider-key-of-some-length"


@pytest.fixture
async def gateway():
    config = {
        "providers": {"gemini": {"type": "gemini", "api_keys": [KEY], "base_url": "http://127.0.0.1:1"}},
        "models": {"flash": {"provider": "gemini"}},
        "server": {"max_in_flight": 1},
        "console": {"capture_bodies": True},
        "store": "memory",
    }
    gateway = Gateway(Config.model_validate(config))
    yield gateway
    await gateway.close()


@pytest.fixture
def records(gateway, monkeypatch):
    """What reaches the log, the history and the ledger."""
    seen = {"log": [], "history": [], "ledger": []}
    monkeypatch.setattr(accounting_module, "log_request", lambda fields: seen["log"].append(fields) or True)
    monkeypatch.setattr(gateway.shared.journal.writer, "add", lambda *entry: seen["history"].append(entry))
    monkeypatch.setattr(gateway.shared.ledger, "record", lambda context, _: seen["ledger"].append(context))
    return seen


async def test_work_is_in_flight_inside_its_block_and_recorded_once_after_it(gateway, records):
    load = gateway.shared.load
    with gateway.accounting.track("settle_batch") as work:
        work.context.caller = Caller("ci")
        work.context.charges.append(Charge("flash", Usage(), 0.25))
        work.context.share.take(2**20)
        capture = work.capture_bodies()
        assert (load.requests, load.bytes, gateway.accounting.in_flight) == (1, 2**20, 1)
        assert not any(records.values())
    assert (load.requests, load.bytes, load.served, gateway.accounting.in_flight) == (0, 0, 1, 0)
    [line] = records["log"]
    assert (line["route"], line["client"], line["status"], line["cost"]) == ("settle_batch", "ci", 200, 0.25)
    assert records["ledger"] == [work.context]
    assert capture and [kept for _, kept in records["history"]] == [capture]
    assert b'route="settle_batch"' in gateway.metrics.exposition()


async def test_a_full_worker_refuses_only_work_that_asks_to_be_admitted(gateway, records):
    with gateway.accounting.track("first") as first:
        first.admit()
        with pytest.raises(GatewayUnavailable, match="max_in_flight"), gateway.accounting.track("second") as second:
            second.admit()
        with gateway.accounting.track("settle_batch"):
            pass
    outcomes = {line["route"]: line["status"] for line in records["log"]}
    assert outcomes == {"first": 200, "second": 503, "settle_batch": 200}


@pytest.mark.parametrize(
    ("error", "status"), [(InvalidRequest(f"Bad {KEY}"), 400), (KeyError(KEY), 500), (asyncio.CancelledError(), 499)]
)
async def test_an_exception_is_the_recorded_outcome_and_leaks_no_key(gateway, records, error, status):
    with pytest.raises(type(error)), gateway.accounting.track("turn") as work:
        raise error
    [line] = records["log"]
    assert line["status"] == status and line["error"]
    assert KEY not in f"{line} {work.context.error_message}"
    assert gateway.shared.load.requests == 0


@pytest.mark.parametrize("may_name_model", [True, False])
async def test_malformed_work_is_usage_only_if_it_could_have_named_a_model(gateway, records, may_name_model):
    with pytest.raises(InvalidRequest), gateway.accounting.track("turn", may_name_model):
        raise InvalidRequest("Not JSON.")
    assert bool(records["ledger"]) == may_name_model
