"""The upstream's Files API. Each key is a project that sees only its own files."""

import re
from collections import Counter

import orjson
from aiohttp import web

from benchmarks.harness import gemini
from benchmarks.soak import answers
from benchmarks.soak.accounts import ROUGH

_ADDRESS = "https://generativelanguage.googleapis.com/v1beta/"  # only a name: nothing fetches it
_NAMED = re.compile(rb'"fileUri": ?"[^"]*/(files/[^"]+)"')


class Files:
    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._uploads: dict[str, tuple[str, gemini.Json]] = {}
        self._nonces: dict[tuple[str, str], str] = {}  # by key and name
        self._deleted: dict[tuple[str, str], str] = {}

    def nonces_named_in(self, body: bytes, key: str) -> list[str] | None:
        """None if the key does not own them all."""
        nonces = [self._nonce_in((key, name.decode())) for name in _NAMED.findall(body)]
        return nonces if all(nonces) else None

    def _nonce_in(self, file: tuple[str, str]) -> str:
        # A client that leaves a call deletes its file at once, and the deletion can overtake the call.
        if (nonce := self._deleted.get(file)) and answers.account_of(nonce) == ROUGH:
            self._counts["calls overtaken by a deletion"] += 1
            return nonce
        return self._nonces.get(file, "")

    def handle(self, request: web.BaseRequest, body: bytes, key: str) -> web.Response:
        if request.method == "DELETE":
            named = key, request.path.removeprefix("/v1beta/")
            if named in self._nonces:
                self._deleted[named] = self._nonces.pop(named)
                self._counts["files held"] -= 1
            return gemini.whole(b"{}")
        command = request.headers["x-goog-upload-command"]
        if command == "start":
            self._counts["uploads"] += 1
            upload = str(self._counts["uploads"])
            self._uploads[upload] = key, orjson.loads(body)["file"]
            url = f"http://{request.host}{request.path}?upload_id={upload}"
            return web.Response(headers={"x-goog-upload-url": url, "x-goog-upload-status": "active"})
        key, file = self._uploads.pop(request.query["upload_id"])
        if command == "cancel":
            return web.Response(headers={"x-goog-upload-status": "cancelled"})
        [nonce] = answers.nonces_in(body[:40])
        self._nonces[key, file["name"]] = nonce if body == answers.file_content(nonce) else "damaged"
        self._counts["files held"] += 1
        file |= {"uri": _ADDRESS + file["name"], "sizeBytes": str(len(body)), "state": "ACTIVE"}
        return web.json_response({"file": file}, headers={"x-goog-upload-status": "final"})
