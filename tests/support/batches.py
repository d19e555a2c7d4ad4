"""The scripted upstream, with Gemini's batch jobs, and the steps that a client takes with a batch."""

import json
import os

from tests.support.gateway import MODEL
from tests.support.replies import Events
from tests.support.storage import Kept, Refused, Storage, stamp
from tests.support.upstream import Request

CHAT, RESPONSES, EMBEDDINGS = "/v1/chat/completions", "/v1/responses", "/v1/embeddings"
_GRPC_CODES = {400: 3, 403: 7, 429: 8, 500: 13}


class BatchService(Storage):
    """A job runs until a test calls `finish`. Its lines are then answered by the script, as online calls are."""

    def routes(self):
        return [
            ("POST", "/v1beta/models/([^/:]+):(batchGenerateContent|asyncBatchEmbedContent)", self._create_job),
            ("GET", "/v1beta/batches", self._list_jobs),
            ("GET", "/v1beta/(batches/[^/:]+)", self._get_job),
            ("POST", "/v1beta/(batches/[^/:]+):cancel", self._cancel_job),
            *super().routes(),
        ]

    def reset(self):
        super().reset()
        self.lost_reply = None  # A job is made, and then the call gets this status, or "hangup".

    def finish(self, state="SUCCEEDED", edit=lambda results: results[::-1], error=None):
        """Ends open jobs. `edit` may reorder, drop and repeat results, which the counts follow. None gives no file."""
        for job in self.made("batches"):
            fields = job.resource["metadata"]
            if "endTime" in fields:
                continue
            fields |= {"state": f"BATCH_STATE_{state}", "endTime": stamp()}
            job.resource |= {"done": True} | ({"error": {"code": 13, "message": error}} if error else {})
            if edit:
                results = edit([self._run(job, json.loads(line)) for line in job.data.splitlines()])
                name = job.resource["name"].replace("batches/", "files/batch-")
                self.things[name] = Kept(job.key, {}, "\n".join(map(json.dumps, results)).encode())
                fields["output"] = {"responsesFile": name}
                fields["batchStats"] = _counts(job.data.splitlines(), results)

    def _run(self, job, line):
        fields = job.resource["metadata"]
        request = Request(fields["method"], fields["model"], job.key, job.resource["name"], line["request"])
        self.requests.append(request)
        reply = self._answer(request)
        reply = reply(request) if callable(reply) else reply
        reply = self._framed(request, reply) if isinstance(reply, Events) else reply
        value = json.loads(b"".join(reply.pieces))
        if reply.status == 200:
            return {"key": line["key"], "response": value}
        return {"key": line["key"], "error": {"code": _GRPC_CODES[reply.status], "message": value["error"]["message"]}}

    async def _create_job(self, http, key, model, how):
        batch = (await http.json())["batch"]
        data = bytes(self.owned(batch["inputConfig"]["fileName"], key).data)
        name = f"batches/{os.urandom(18).hex()}"
        method = "generateContent" if how == "batchGenerateContent" else "embedContent"
        fields = {"state": "BATCH_STATE_RUNNING", "displayName": batch["displayName"], "model": model, "method": method}
        self.things[name] = Kept(key, {"name": name, "metadata": fields}, data)
        if self.lost_reply == "hangup":
            http.transport.abort()
        elif self.lost_reply:
            raise Refused(self.lost_reply, "Something broke.")
        return self.things[name].resource

    async def _list_jobs(self, http, key):
        jobs = [job.resource for job in self.made("batches") if job.key == key]
        page = int(http.query.get("pageToken", 0))
        return {"operations": jobs[page : page + 1], **({"nextPageToken": str(page + 1)} if jobs[page + 1 :] else {})}

    async def _get_job(self, http, key, name):
        if name not in self.things:
            raise Refused(404, "Requested entity was not found.")
        return self.owned(name, key).resource

    async def _cancel_job(self, http, key, name):
        self.owned(name, key).resource["cancelRequested"] = True
        return {}


def _counts(requests, results):
    keys = [json.loads(request)["key"] for request in requests]
    first = {result.get("key"): result for result in reversed(results) if isinstance(result, dict)}
    succeeded = [bool(first[key].get("response")) for key in keys if key in first]
    counts = {"requestCount": len(keys), "successfulRequestCount": sum(succeeded)}
    counts["failedRequestCount"] = succeeded.count(False)
    return {name: str(count) for name, count in counts.items() if count}


def line(custom_id, url=CHAT, **body):
    said = {"messages": [{"role": "user", "content": custom_id}]} if url == CHAT else {"input": custom_id}
    return {"custom_id": custom_id, "method": "POST", "url": url, "body": {"model": MODEL, **said, **body}}


def jsonl(*lines):
    return "".join(json.dumps(item, ensure_ascii=False) + "\n" for item in lines).encode()


def upload(sdk, data):
    return sdk.files.create(file=("requests.jsonl", data), purpose="batch")


def create(sdk, file, endpoint=CHAT, **fields):
    return sdk.batches.create(input_file_id=file.id, endpoint=endpoint, completion_window="24h", **fields)


def submit(sdk, *lines, **fields):
    return create(sdk, upload(sdk, jsonl(*lines)), lines[0]["url"], **fields)


def by_id(content):
    rows = [json.loads(row) for row in content.splitlines()]
    assert len({row["custom_id"] for row in rows}) == len(rows)
    return {row["custom_id"]: row for row in rows}


def results(sdk, batch):
    """The batch as it now stands, the bodies of its output file, and the rows of its error file."""
    batch = sdk.batches.retrieve(batch.id)
    files = (batch.output_file_id, batch.error_file_id)
    outputs, errors = (by_id(sdk.files.content(file_id).content) if file_id else {} for file_id in files)
    assert batch.request_counts.to_dict() == {
        "total": len(outputs) + len(errors),
        "completed": len(outputs),
        "failed": len(errors),
    }
    return batch, {custom_id: row["response"]["body"] for custom_id, row in outputs.items()}, errors
