"""The gate that each body passes on its way upstream: it holds the files and caches in it to their owner and home."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace

from app.archives.resources import Resource, ResourceIndex
from app.context import Caller, RequestContext
from app.dispatch.homes import Homes
from app.dispatch.upstream import Upstream
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest, NotFound, reading_reply
from converters.jsonio import Json
from converters.resources import names
from converters.resources.files import timestamp

MOST_NAMES = 4096
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 4

Known = dict[tuple[bool, str], Resource | None]
"""What each reference stands for. None is something that the gateway did not make."""


def not_found(noun: str, name: str) -> NotFound:
    why = "It may have expired, been deleted, or been made by another client."
    return NotFound(f"The {noun} '{name[:100]}' was not found. {why}", quoting=name[:100])


@dataclass
class OwnershipCheck:
    resource_index: ResourceIndex
    homes: Homes
    processing_wait: float

    async def admit(self, upstream: Upstream, body: Json) -> Json:
        """The body to send. If it names a resource, the upstream is pinned to that resource's key."""
        context = upstream.context
        body = await self.resolve(context, body)
        if context.home:
            upstream.pin(self.homes.key_at(context.caller, context.home, upstream.provider.name))
        return body

    async def resolve(self, context: RequestContext, body: Json, known: Known | None = None) -> Json:
        """Checks what a body names, sets `context.home`, and gives the body with its files ready for use.

        Several bodies that share `known` look each reference up once.
        """
        references = dict.fromkeys(names.references(body))
        if not references:
            return body
        known = {} if known is None else known
        if len(known) > MOST_NAMES:
            known.clear()
        new = [reference for reference in references if reference not in known]
        found = await self._look_up(context.caller, new)
        for reference in references:
            if resource := found.get(reference) or known.get(reference):
                _share_home(context, resource)
        deadline = asyncio.get_running_loop().time() + self.processing_wait
        for reference, named in found.items():
            known[reference] = await self._ready(context, named, deadline) if named and named.kind == "file" else named
        files: dict[str, Json] = {}
        for is_cache, text in references:
            named = known[is_cache, text]
            if named and not is_cache:
                files[text] = named.fields["gemini"]
        return names.with_files(body, files.get) if files else body

    async def _look_up(self, caller: Caller, references: list[tuple[bool, str]]) -> Known:
        scope = caller.scope
        own: dict[str, str] = {}
        chosen: dict[str, str] = {}
        caches: dict[str, list[str]] = {}
        for is_cache, text in references:
            if is_cache:
                caches[text] = names.cache_names(text)
            elif name := names.own_file_name(text):
                own[text] = name
            elif name := names.other_file_name(text):
                chosen[text] = names.private_file_name(scope, name)
        if len(own) + len(chosen) + sum(map(len, caches.values())) > MOST_NAMES:
            raise InvalidRequest(f"A request may name at most {MOST_NAMES:,} files and caches.")
        found: Known = dict.fromkeys(references)
        for text, resource in await self._find(scope, own):
            found[False, text] = _usable_file(resource, text)
        # Gemini knows none of the gateway's files by such a name, so without the store it is safe to pass it on.
        with suppress(GatewayUnavailable):
            for text, resource in await self._find(scope, chosen):
                found[False, text] = resource and _usable_file(resource, text)
        # Only the store tells a client's cache from one made outside. With no clients, there is nobody to keep out.
        with suppress(*(() if caller.client else (GatewayUnavailable,))):
            for text, candidates in caches.items():
                found[True, text] = await self._cache(scope, text, candidates)
        return found

    async def _find(self, scope: str, wanted: dict[str, str]) -> list[tuple[str, Resource | None]]:
        resources = await self.resource_index.find(scope, list(wanted.values())) if wanted else []
        return list(zip(wanted, resources, strict=True))

    async def _cache(self, scope: str, text: str, candidates: list[str]) -> Resource | None:
        owners = set(await self.resource_index.owners(candidates)) - {None}
        if not owners:
            return None
        caches = list(filter(None, await self.resource_index.find(scope, candidates)))
        if owners != {scope} or not caches:
            raise not_found("cache", text)
        return caches[0]

    async def _ready(self, context: RequestContext, resource: Resource, deadline: float) -> Resource:
        """Waits for a file that Gemini is still processing."""
        file = resource.fields["gemini"]
        pause = _FIRST_PAUSE_SECONDS
        while file.get("state") == "PROCESSING":
            file = await self._ask_about(context, resource) or file
            if file.get("state") != "PROCESSING":
                break
            left = deadline - asyncio.get_running_loop().time()
            if left <= 0:
                waited = f"{self.processing_wait:g} seconds (files.processing_wait)"
                message = f"A file that the request names is still being processed after {waited}."
                raise GatewayUnavailable(message, code="file_processing", retry_after=5)
            await asyncio.sleep(min(pause, left))
            pause = min(pause * 2, _LONGEST_PAUSE_SECONDS)
        resource = await remember(self.resource_index, resource, file)
        if file.get("state") == "FAILED":
            reason = (file.get("error") or {}).get("message", "It gave no reason.")
            message = f"Gemini could not process the file '{resource.name}': {reason}"
            raise InvalidRequest(message, code="file_failed", quoting=reason)
        return resource

    async def _ask_about(self, context: RequestContext, resource: Resource) -> Json | None:
        """None if the question is worth asking again. These are not counted among the request's attempts."""
        backend, key = self.homes.locate(context.caller, resource.home)
        api = self.homes.api(backend.provider.name)
        try:
            return await backend.ask(lambda secret: api.request("GET", resource.name, secret), key.secret)
        except GatewayError as error:
            if not error.retryable:
                raise
        return None


async def remember(resource_index: ResourceIndex, resource: Resource, remote: Json) -> Resource:
    """Keeps what Gemini last said of a resource. That only saves a later question, so the store may fail."""
    with reading_reply():
        expires = timestamp(remote["expireTime"]) if resource.kind == "cache" else resource.expires
    # A file's type and address are needed later, whatever this reply leaves out.
    newer = replace(resource, expires=expires, fields=resource.fields | {"gemini": resource.fields["gemini"] | remote})
    if newer != resource:
        with suppress(GatewayUnavailable):
            await resource_index.replace(resource, newer)
    return newer


def _usable_file(resource: Resource | None, reference: str) -> Resource:
    if resource is None or resource.kind == "upload":
        raise not_found("file", reference.rpartition("/")[2])
    if resource.kind != "file":
        raise InvalidRequest(
            f"The file '{names.openai_file_id(resource.name)}' belongs to a batch. No model can read it."
        )
    return resource


def _share_home(context: RequestContext, resource: Resource) -> None:
    if context.home and context.home.key != resource.home.key:
        raise InvalidRequest(
            f"The request names things that were made with different provider keys, and no one key can read them "
            f"all. '{resource.name}' is on another key than the rest. Upload or create them again, together.",
            code="mixed_keys",
        )
    context.home = resource.home
