import orjson
import pytest

from converters.adjustments import Adjustments
from converters.batches.notes import response_note
from converters.batches.results import Match, ResultWriter
from tests.support import translation as h
from tests.support.replies import event


@pytest.mark.parametrize(
    ("note", "temperature"),
    [
        pytest.param(response_note(h.responses_plan({"input": "Hi"})[0], Adjustments()), 1.0, id="new"),
        pytest.param({"response": {"request": {"model": "m"}}}, None, id="version-0.1.0"),
    ],
)
def test_a_result_keeps_the_default_temperature_of_the_version_that_made_it(note, temperature):
    writer = ResultWriter("batch_1", "m", 5, "completed", price=lambda usage, receipt: 0, key="key")
    match = Match(
        place=0, note={"id": "a", "calls": 1, "chat": {}} | note, results=[{"response": event("A", finish="STOP")}]
    )

    body = orjson.loads(writer.write(match).line)["response"]["body"]

    assert (body["temperature"], body["completed_at"]) == (temperature, 5)
