"""A client's steps with a batch, on the gateway in the test's own process."""

from tests.support.batches import CHAT, jsonl


async def upload(app, *items):
    return await app.post("/v1/files", data={"purpose": "batch"}, files={"file": ("a.jsonl", jsonl(*items))})


async def create(app, file, **fields):
    body = {"input_file_id": file.json()["id"], "endpoint": CHAT, "completion_window": "24h", **fields}
    return await app.post("/v1/batches", json=body)


async def submit(app, *items, **fields):
    return "/v1/batches/" + (await create(app, await upload(app, *items), **fields)).json()["id"]
