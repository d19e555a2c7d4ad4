"""The demo's batch jobs. One advances only while it is being asked about."""

import io
import os
import time
from collections.abc import Callable

import orjson

from converters.errors import MISSHAPEN
from converters.jsonio import Json, dumps
from converters.wire.gemini import canonical
from providers.demo.storage import MOST_KEPT_BYTES, Answer, Call, DemoStorage, Kept, refusal, stamp

Simulate = Callable[[str, str, Json], Json]
"""Takes a model, a method and a request, and returns the simulated reply."""
_METHODS = {"batchGenerateContent": "generateContent", "asyncBatchEmbedContent": "embedContent"}
_WORKING_SECONDS = 0.2
_MOST_RESULT_BYTES = MOST_KEPT_BYTES // 2


class DemoBatches:
    """Simulates Gemini's batch routes, which it adds to the storage's. A job's `data` holds its results so far."""

    def __init__(self, storage: DemoStorage, simulate: Simulate) -> None:
        self._storage = storage
        self._simulate = simulate
        storage.routes += [
            ("POST", f"/v1beta/(models/[^/:]+:(?:{'|'.join(_METHODS)}))", self._create),
            ("GET", "/v1beta/(batches/[^/:]+)", self._get),
            ("POST", "/v1beta/(batches/[^/:]+):cancel", self._cancel),
        ]

    def _create(self, call: Call) -> Answer:
        model, _, method = call.name.removeprefix("models/").partition(":")
        file = call.json()["batch"]["inputConfig"]["fileName"]
        if file not in self._storage.things:
            return refusal(404, f"{file} was not found. The demo forgets everything when it stops.")
        name = f"batches/{os.urandom(18).hex()}"
        requests = self._storage.things[file].data.count(b"\n")
        counts = {"requestCount": requests, "successfulRequestCount": 0, "failedRequestCount": 0}
        job: Json = {"state": "BATCH_STATE_PENDING", "model": model, "method": _METHODS[method], "file": file}
        job |= {"bytesRead": 0, "batchStats": counts}
        self._storage.keep(name, Kept(job))
        return Answer({"name": name, "metadata": job})

    def _get(self, call: Call) -> Answer:
        job = self._storage.things[call.name]
        if "endTime" not in job.resource:
            self._work(call.name, job)
        operation = {"name": call.name, "metadata": job.resource}
        if "error" in job.resource:
            operation["error"] = job.resource["error"]
        return Answer(operation)

    def _cancel(self, call: Call) -> Answer:
        job = self._storage.things[call.name]
        if "endTime" not in job.resource:
            self._end(call.name, job, "CANCELLED")
        return Answer({})

    def _work(self, name: str, job: Kept) -> None:
        """Advances a job, by running its requests for a bounded time."""
        fields = job.resource
        # The first poll only finds it running, so that a client's polling and cancelling get exercised too.
        if fields["state"] == "BATCH_STATE_PENDING":
            fields["state"] = "BATCH_STATE_RUNNING"
            return
        source = self._storage.things.get(fields["file"])
        if source is None or len(job.data) > _MOST_RESULT_BYTES:
            fields["error"] = {"code": 8, "message": "The demo has no room for a batch of this size."}
            self._end(name, job, "FAILED")
            return
        deadline = time.monotonic() + _WORKING_SECONDS
        lines = io.BytesIO(source.data)
        lines.seek(fields["bytesRead"])
        while time.monotonic() < deadline:
            line = lines.readline()
            if not line:
                break
            result = self._run(fields, orjson.loads(line))
            counter = "successfulRequestCount" if "response" in result else "failedRequestCount"
            fields["batchStats"][counter] += 1
            job.data += dumps(result) + b"\n"
        fields["bytesRead"] = lines.tell()
        if fields["bytesRead"] == len(source.data):
            self._end(name, job, "SUCCEEDED")

    def _run(self, job: Json, line: Json) -> Json:
        """Returns the result line for one request line."""
        try:
            outcome = {"response": self._simulate(job["model"], job["method"], canonical(line["request"]))}
        except MISSHAPEN:
            outcome = {"error": {"code": 3, "message": "The simulation cannot read this request."}}
        return {"key": line["key"], **outcome}

    def _end(self, name: str, job: Kept, state: str) -> None:
        """Ends a job in this state, and stores any results as a file."""
        job.resource |= {"state": f"BATCH_STATE_{state}", "endTime": stamp()}
        if job.data:
            results = Kept({"name": name.replace("batches/", "files/batch-")}, job.data)
            job.data = bytearray()
            job.resource["output"] = {"responsesFile": results.resource["name"]}
            self._storage.keep(results.resource["name"], results)
