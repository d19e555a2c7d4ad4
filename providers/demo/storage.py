"""The demo's files and caches. They last as long as the process, and only a batch's input keeps its bytes."""

import os
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlsplit

import orjson

from converters.billing.tokens import count_characters, rough_tokens
from converters.jsonio import Json, dumps
from converters.resources.files import LIFETIME_SECONDS, rfc3339, timestamp
from converters.resources.names import FILES_API
from converters.wire.gemini import canonical

MOST_RESOURCES = 1000
MOST_KEPT_BYTES = 64 * 2**20
_LONGEST_TTL = 10**9
KEPT_TYPE = "application/jsonl"


@dataclass
class Call:
    """One HTTP call to a simulated route."""

    name: str
    """What the route's pattern captured."""
    query: dict[str, str]
    headers: Mapping[str, str]
    data: bytes
    size: int
    """The size of the whole body. `data` has only the start of a long upload."""

    def json(self) -> Json:
        body: Json = canonical(orjson.loads(self.data))
        return body


@dataclass
class Answer:
    """The HTTP reply of a simulated route."""

    body: Json | bytes = b""
    status: int = 200
    headers: dict[str, str] = field(default_factory=dict)

    def data(self) -> bytes:
        return self.body if isinstance(self.body, bytes) else dumps(self.body)


@dataclass
class Kept:
    """A stored file, cache, upload or job: its JSON, and any bytes that it has."""

    resource: Json
    data: bytearray = field(default_factory=bytearray)


def refusal(status: int, message: str) -> Answer:
    """Returns an error reply in Gemini's format."""
    name = "NOT_FOUND" if status == 404 else "INVALID_ARGUMENT"
    return Answer({"error": {"code": status, "message": message, "status": name}}, status)


def stamp(later: float = 0) -> str:
    """Returns the time `later` seconds from now, in RFC 3339."""
    return rfc3339(time.time() + later)


class DemoStorage:
    """Simulates Gemini's routes for files and caches, in a bounded amount of memory."""

    def __init__(self) -> None:
        self.things: dict[str, Kept] = {}
        """Every stored resource by its name, oldest first."""
        self.routes: list[tuple[str, str, Callable[[Call], Answer]]] = [
            ("POST", "/upload/v1beta/(files)", self._upload),
            ("POST", "/v1beta/(cachedContents)", self._create_cache),
            ("PATCH", "/v1beta/(cachedContents/[^/:]+)", self._update_cache),
            ("GET", "/v1beta/(files/[^/:]+):download", lambda call: Answer(bytes(self.things[call.name].data))),
            ("GET", "/v1beta/((?:files|cachedContents)/[^/:]+)", lambda call: Answer(self.things[call.name].resource)),
            ("DELETE", "/v1beta/([^/]+/[^/:]+)", self._delete),
        ]

    def answer(self, method: str, url: str, headers: Mapping[str, str], data: bytes, size: int) -> Answer:
        """Routes one call. An unknown route or resource gets a 404."""
        address = urlsplit(url)
        for wanted, pattern, handler in self.routes:
            if wanted != method:
                continue
            found = re.search(pattern + "$", address.path)
            if found:
                name = found[1]
                if "/" in name and not name.startswith("models/") and name not in self.things:
                    return refusal(404, "Requested entity was not found. The demo forgets everything when it stops.")
                return handler(Call(name, dict(parse_qsl(address.query)), headers, data, size))
        return refusal(404, "The demo does not simulate this call.")

    def keep(self, name: str, thing: Kept) -> None:
        """Stores a resource, and evicts the oldest ones until the rest fit the limits."""
        self.things[name] = thing
        stored = self.things
        while len(stored) > MOST_RESOURCES or sum(len(kept.data) for kept in stored.values()) > MOST_KEPT_BYTES:
            del stored[next(iter(stored))]

    def _delete(self, call: Call) -> Answer:
        del self.things[call.name]
        return Answer({})

    def _upload(self, call: Call) -> Answer:
        """Serves one command of the resumable upload protocol."""
        command = call.headers["x-goog-upload-command"]
        if command == "start":
            upload_id = os.urandom(16).hex()
            self.keep(f"uploads/{upload_id}", Kept(call.json()["file"] | {"sizeBytes": "0"}))
            return Answer(headers={"x-goog-upload-url": f"/upload/v1beta/files?upload_id={upload_id}"})
        session = f"uploads/{call.query['upload_id']}"
        upload = self.things.pop(session, None)
        if upload is None:
            return refusal(404, "The upload was not found.")
        if command == "cancel":
            return Answer(headers={"x-goog-upload-status": "cancelled"})
        file = upload.resource
        file["sizeBytes"] = str(int(file["sizeBytes"]) + call.size)
        if file["mimeType"] == KEPT_TYPE:
            upload.data += call.data
            if len(upload.data) > MOST_KEPT_BYTES:
                return refusal(400, f"The demo takes batches of up to {MOST_KEPT_BYTES // 2**20} MiB.")
        if "finalize" not in command:
            self.keep(session, upload)
            return Answer(headers={"x-goog-upload-status": "active", "x-goog-upload-size-received": file["sizeBytes"]})
        file |= {"createTime": stamp(), "updateTime": stamp(), "expirationTime": stamp(LIFETIME_SECONDS)}
        file |= {"uri": FILES_API + file["name"], "state": "ACTIVE", "source": "UPLOADED"}
        self.keep(file["name"], upload)
        return Answer({"file": file}, headers={"x-goog-upload-status": "final"})

    def _create_cache(self, call: Call) -> Answer:
        body = call.json()
        cache = {
            "name": f"cachedContents/{os.urandom(20).hex()}",
            "model": body["model"],
            "displayName": body.get("displayName", ""),
            "createTime": stamp(),
            "usageMetadata": {"totalTokenCount": rough_tokens(count_characters(body))},
        }
        self.keep(cache["name"], Kept(cache | _expiry(body)))
        return Answer(self.things[cache["name"]].resource)

    def _update_cache(self, call: Call) -> Answer:
        self.things[call.name].resource |= _expiry(call.json())
        return Answer(self.things[call.name].resource)


def _expiry(body: Json) -> Json:
    """Returns a cache's `updateTime` and `expireTime`, from a request's `expireTime` or `ttl`."""
    seconds = float(body.get("ttl", "3600s").removesuffix("s"))
    if "expireTime" in body:
        return {"updateTime": stamp(), "expireTime": rfc3339(timestamp(body["expireTime"]))}
    return {"updateTime": stamp(), "expireTime": stamp(min(seconds, _LONGEST_TTL))}
