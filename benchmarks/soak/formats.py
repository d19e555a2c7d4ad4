"""Reads Responses, Gemini and embedding replies into the same shape as chat ones."""

import base64
from array import array

import orjson

from benchmarks.harness.gemini import Json
from benchmarks.harness.replies import Reply, events


def read_response(body: bytes) -> Reply:
    if body.startswith(b"{"):
        return _response(orjson.loads(body))
    stream = events(body)
    deltas = "".join(event["delta"] for event in stream if event.get("type") == "response.output_text.delta")
    last = stream[-1]
    if last.get("type") == "response.completed":
        reply = _response(last["response"])
        if reply.text != deltas:
            raise ValueError("the deltas do not add up to the final text")
        return reply
    error = last.get("error", last) if last.get("type") == "error" else last.get("response", last).get("error")
    return Reply(text=deltas, error=error)


def _response(response: Json) -> Reply:
    text = "".join(part["text"] for item in response["output"] if item["type"] == "message" for part in item["content"])
    finish = "stop" if response["status"] == "completed" else None
    return Reply(text=text, finish=finish, error=response.get("error"), id=response["id"])


def read_gemini(body: bytes) -> Reply:
    reply = Reply()
    for event in events(body):
        reply.error = event.get("error") or reply.error
        for candidate in event.get("candidates", ()):
            reply.text += "".join(part["text"] for part in candidate["content"]["parts"])
            reply.finish = candidate.get("finishReason", "").lower() or reply.finish
    return reply


def read_embeddings(body: bytes) -> Reply:
    vectors = [array("f", base64.b64decode(item["embedding"])).tolist() for item in orjson.loads(body)["data"]]
    return Reply(text=repr(vectors), finish="stop")


def read_gemini_embedding(body: bytes) -> Reply:
    return Reply(text=repr([orjson.loads(body)["embedding"]["values"]]), finish="stop")
