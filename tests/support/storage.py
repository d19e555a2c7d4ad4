"""The scripted upstream, with Gemini's files and caches. Each key is a project that sees only its own resources."""

import json
import os
import re
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

from aiohttp import web

from tests.support.replies import fails
from tests.support.upstream import Upstream

GOOGLE = "https://generativelanguage.googleapis.com/v1beta/"
CHUNK = 8 * 2**20
STATUS_NAMES = {400: "INVALID_ARGUMENT", 403: "PERMISSION_DENIED", 404: "NOT_FOUND"}


@dataclass
class Kept:
    key: str
    resource: dict
    data: bytearray = field(default_factory=bytearray)


class Refused(Exception):
    pass


def stamp(later=0):
    return datetime.fromtimestamp(time.time() + later, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f123Z")


def missing(name):
    if name.startswith("files/"):
        return f"You do not have permission to access the File {name[6:]} or it may not exist."
    return "CachedContent not found (or permission denied)"


class Storage(Upstream):
    def routes(self):
        """Method, path and handler. A handler is given the request, its key and what the path captured."""
        path = "/v1beta/((?:files|cachedContents)/[^/:]+)"
        return [
            ("POST", "/upload/v1beta/files", self._upload),
            ("POST", "/v1beta/cachedContents", self._create_cache),
            ("GET", "/v1beta/cachedContents", self._list_caches),
            ("PATCH", path, self._update_cache),
            ("GET", path, self._get),
            ("DELETE", path, self._delete),
            ("GET", f"(/download)?{path}:download", self._download),
        ]

    def reset(self):
        super().reset()
        self.things, self.uploads, self.finished = {}, {}, {}
        self.calls = []  # The method, path and key of each call to these APIs.
        self.strays = []  # Names that were asked for with a key other than their own.
        self.trouble = lambda http, key: None  # May give a reply, or a status and a message to answer with.
        self.loses_reply = lambda http: False  # Whether a call that was carried out is answered with 503.
        self.video_states = ["ACTIVE"]  # What a video is at each later look. The last repeats.

    def made(self, kind):
        return [kept for name, kept in self.things.items() if name.startswith(f"{kind}/")]

    def put(self, name, key, data=b"", **fields):
        """Makes a resource behind the gateway's back."""
        self.things[name] = Kept(key, {"name": name, "uri": GOOGLE + name, "state": "ACTIVE", **fields}, data)
        return self.things[name].resource

    def owned(self, name, key):
        kept = self.things.get(name)
        if kept and kept.key == key:
            return kept
        if kept:
            self.strays.append(name)
        raise Refused(403, missing(name))

    def check_names(self, body, key):
        for name in re.findall(rf'"(?:{GOOGLE}(?=files/)|(?=cachedContents/))([\w/-]+)"', json.dumps(body)):
            if self.owned(name, key).resource.get("state", "ACTIVE") != "ACTIVE":
                raise Refused(400, f"The File {name[6:]} is not in an ACTIVE state and usage is not allowed.")

    async def _handle(self, http):
        key = http.headers.get("x-goog-api-key")
        for method, pattern, handler in self.routes():
            if method == http.method and (found := re.fullmatch(pattern, http.path)):
                self.calls.append((method, http.path, key))
                try:
                    trouble = self.trouble(http, key)
                    if isinstance(trouble, web.Response):
                        return trouble
                    if trouble:
                        raise Refused(*trouble)
                    reply = await handler(http, key, *found.groups())
                    if self.loses_reply(http):
                        raise Refused(503, "The reply was lost.")
                except Refused as refusal:
                    status, message = refusal.args
                    error = {"code": status, "message": message, "status": STATUS_NAMES.get(status, "UNKNOWN")}
                    return web.json_response({"error": error}, status=status)
                return web.json_response(reply) if isinstance(reply, dict) else reply
        return await super()._handle(http)

    def _answer(self, request):
        try:
            if request.method != "completions":
                self.check_names(request.body, request.key)
        except Refused as refusal:
            return fails(*refusal.args)
        return super()._answer(request)

    async def _upload(self, http, key):
        command = http.headers["x-goog-upload-command"]
        if command == "start":
            upload_id = os.urandom(16).hex()
            self.uploads[upload_id] = Kept(key, (await http.json())["file"])
            url = f"https://elsewhere.invalid{http.path}?upload_id={upload_id}&upload_protocol=resumable"
            return web.Response(headers={"x-goog-upload-url": url, "x-goog-upload-status": "active"})
        data, upload_id = await http.read(), http.query["upload_id"]
        if upload_id in self.finished:
            if command != "query":
                raise Refused(400, "The upload has ended.")
            return web.json_response({"file": self.finished[upload_id]}, headers={"x-goog-upload-status": "final"})
        if upload_id not in self.uploads:
            raise Refused(404, f"There is no upload {upload_id}.")
        upload = self.uploads[upload_id]
        if command == "cancel":
            del self.uploads[upload_id]
            return web.Response(headers={"x-goog-upload-status": "cancelled"})
        if command != "query" and int(http.headers["x-goog-upload-offset"]) != len(upload.data):
            raise Refused(400, "The offset is wrong.")
        if command == "upload" and len(data) % CHUNK:
            raise Refused(400, "The chunk's size is wrong.")
        upload.data += data
        if "finalize" not in command:
            received = str(len(upload.data))
            return web.Response(headers={"x-goog-upload-status": "active", "x-goog-upload-size-received": received})
        file = self.finished[upload_id] = self.uploads.pop(upload_id).resource
        state = "PROCESSING" if file["mimeType"].startswith("video/") else "ACTIVE"
        file |= {"sizeBytes": str(len(upload.data)), "createTime": stamp(), "expirationTime": stamp(48 * 3600)}
        file |= {"uri": GOOGLE + file["name"], "state": state}
        self.things[file["name"]] = upload
        return web.json_response({"file": file}, headers={"x-goog-upload-status": "final"})

    async def _get(self, http, key, name):
        resource = self.owned(name, key).resource
        if resource.get("state") == "PROCESSING":
            resource["state"] = self.video_states.pop(0) if len(self.video_states) > 1 else self.video_states[0]
        if resource.get("state") == "FAILED":
            resource["error"] = {"code": 3, "message": "The video has no frames."}
        return resource

    async def _delete(self, http, key, name):
        self.owned(name, key)
        del self.things[name]
        return {}

    async def _download(self, http, key, redirected, name):
        data = self.owned(name, key).data
        if redirected:
            return web.Response(body=bytes(data))
        return web.Response(status=302, headers={"location": f"https://elsewhere.invalid/download{http.path_qs}"})

    async def _create_cache(self, http, key):
        body = await http.json()
        self.check_names(body, key)
        name = f"cachedContents/{os.urandom(20).hex()}"
        cache = {"name": name, "model": body["model"], "createTime": stamp(), "expireTime": _expiry(body)}
        cache["displayName"] = body.get("displayName") or body.get("display_name", "")
        self.things[name] = Kept(key, cache | {"usageMetadata": {"totalTokenCount": 100_000}}, await http.read())
        return self.things[name].resource

    async def _list_caches(self, http, key):
        caches = [cache.resource for cache in self.made("cachedContents") if cache.key == key]
        page = int(http.query.get("pageToken", 0))
        more = {"nextPageToken": str(page + 1)} if caches[page + 1 :] else {}
        return {"cachedContents": caches[page : page + 1], **more}

    async def _update_cache(self, http, key, name):
        cache = self.owned(name, key).resource
        cache["expireTime"] = _expiry(await http.json())
        return cache


def _expiry(body):
    return body.get("expireTime") or stamp(float(body.get("ttl", "3600s")[:-1]))
