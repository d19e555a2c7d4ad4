"""The ownership check: a request may name only the files and caches that its caller owns.

Each body passes it on its way upstream. It also sends the request to the key that those resources live on (their home),
and waits for files that Gemini is still processing. What was made outside the gateway passes unchecked.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from app.archives.resources import Resource, ResourceIndex
from app.context import Caller, RequestContext
from app.dispatch.homes import Homes
from app.dispatch.upstream import Upstream
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest, NotFound
from converters.jsonio import Json
from converters.resources import names

MOST_NAMES = 4096
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 4


class Reference(NamedTuple):
    """A mention of a file or a cache in a request."""

    is_cache: bool
    text: str
    """Its id, name or URI, as the client wrote it."""


Known = dict[Reference, Resource | None]
"""What each reference stands for. None is something that the gateway did not make."""


def not_found(noun: str, name: str) -> NotFound:
    """Returns the error for a file or cache that the caller cannot use. It does not reveal whether one exists."""
    why = "It may have expired, been deleted, or been made by another client."
    return NotFound(f"The {noun} '{name[:100]}' was not found. {why}", quoting=name[:100])


@dataclass
class OwnershipCheck:
    """Checks the files and caches that a request names against the index of their owners."""

    resource_index: ResourceIndex
    homes: Homes
    processing_wait: float

    async def admit(self, upstream: Upstream, body: Json) -> Json:
        """Checks a body, and returns the one to send. If it names a resource, the upstream is pinned to its key."""
        context = upstream.context
        body = await self.resolve(context, body)
        if context.home:
            upstream.attempts.pin(self.homes.key_at(context.caller, context.home, upstream.provider_name))
        return body

    async def resolve(self, context: RequestContext, body: Json, known: Known | None = None) -> Json:
        """Checks what a body names, sets `context.home`, and gives the body with its files ready for use.

        Several bodies that share `known` look each reference up once.
        """
        mentions = dict.fromkeys(names.references(body))
        if not mentions:
            return body
        references = [Reference(is_cache, text) for is_cache, text in mentions]
        if known is None:
            known = {}
        if len(known) > MOST_NAMES:
            known.clear()
        new = [reference for reference in references if reference not in known]
        found = await self._look_up(context.caller, new)
        for reference in references:
            resource = found.get(reference) or known.get(reference)
            if resource:
                _require_same_home(context, resource)
        deadline = asyncio.get_running_loop().time() + self.processing_wait
        for reference, resource in found.items():
            if resource and resource.kind == "file":
                resource = await self._wait_until_processed(context, resource, deadline)
            known[reference] = resource
        files: dict[str, Json] = {}
        for reference in references:
            resource = known[reference]
            if resource and reference.is_cache:
                context.cache_summary = resource.fields.get("summary")
            elif resource:
                files[reference.text] = resource.fields["gemini"]
        if files:
            body = names.with_files(body, files.get)
        return body

    async def _look_up(self, caller: Caller, references: list[Reference]) -> Known:
        """Finds the caller's record for each reference. Raises at one that the caller may not use."""
        scope = caller.scope
        own: dict[Reference, str] = {}  # Files that the gateway named.
        chosen: dict[Reference, str] = {}  # Files that this client may have named, or that were made elsewhere.
        caches: dict[Reference, list[str]] = {}
        for reference in references:
            if reference.is_cache:
                caches[reference] = names.cache_names(reference.text)
            elif name := names.own_file_name(reference.text):
                own[reference] = name
            elif name := names.other_file_name(reference.text):
                chosen[reference] = names.private_file_name(scope, name)
        if len(own) + len(chosen) + sum(map(len, caches.values())) > MOST_NAMES:
            raise InvalidRequest(f"A request may name at most {MOST_NAMES:,} files and caches.")
        found: Known = dict.fromkeys(references)
        for reference, resource in await self._find(scope, own):
            found[reference] = _usable_file(resource, reference.text)
        if caller.client:
            foreign = [reference.text for reference in references if not reference.is_cache and reference not in own]
            await self._require_own_results(scope, foreign)
        # Gemini knows none of the gateway's files by such a name, so without the store it is safe to pass it on.
        with suppress(GatewayUnavailable):
            for reference, resource in await self._find(scope, chosen):
                if resource:
                    found[reference] = _usable_file(resource, reference.text)
        try:
            for reference, candidates in caches.items():
                found[reference] = await self._own_cache(scope, reference.text, candidates)
        except GatewayUnavailable:
            # Only the store tells a client's cache from one made outside. With no clients, there is nobody to keep out.
            if caller.client:
                raise
        return found

    async def _require_own_results(self, scope: str, texts: list[str]) -> None:
        """Raises if a reference is to a batch's result file at Gemini, and that is not known to be the caller's.

        Such a file exists before the gateway hears of it, so the lack of a claim does not show that it is nobody's.
        """
        results = list(filter(None, map(names.result_file_name, texts)))
        if results and set(await self.resource_index.owners(results)) != {scope}:
            raise not_found("file", results[0])
        # Should Gemini ever name its results otherwise, they are still known by their claims.
        others = list(filter(None, map(names.other_file_name, texts)))
        with suppress(GatewayUnavailable):
            if others and set(await self.resource_index.owners(others)) - {None, scope}:
                raise not_found("file", others[0])

    async def _find(self, scope: str, wanted: dict[Reference, str]) -> list[tuple[Reference, Resource | None]]:
        """Pairs each reference with the caller's record of the name that it stands for."""
        if not wanted:
            return []
        resources = await self.resource_index.find(scope, list(wanted.values()))
        return list(zip(wanted, resources, strict=True))

    async def _own_cache(self, scope: str, text: str, candidates: list[str]) -> Resource | None:
        """Returns the caller's cache among the names that `text` could mean, or None if nobody owns any.

        Raises if any of them is another caller's.
        """
        owners = set(await self.resource_index.owners(candidates)) - {None}
        if not owners:
            return None
        caches = list(filter(None, await self.resource_index.find(scope, candidates)))
        if owners != {scope} or not caches:
            raise not_found("cache", text)
        return caches[0]

    async def _wait_until_processed(self, context: RequestContext, resource: Resource, deadline: float) -> Resource:
        """Waits for a file that Gemini is still processing, and returns its record. Raises if it fails or is late."""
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
        resource = await update_record(self.resource_index, resource, file)
        if file.get("state") == "FAILED":
            reason = (file.get("error") or {}).get("message", "It gave no reason.")
            message = f"Gemini could not process the file '{resource.name}': {reason}"
            raise InvalidRequest(message, code="file_failed", quoting=reason)
        return resource

    async def _ask_about(self, context: RequestContext, resource: Resource) -> Json | None:
        """Returns what Gemini says of a file, or None after an error that is worth another try.

        These calls are not counted among the request's attempts.
        """
        backend, key = self.homes.locate(context.caller, resource.home)
        api = self.homes.api(backend.provider.name)
        try:
            return await backend.ask(lambda secret: api.request("GET", resource.name, secret), key.secret)
        except GatewayError as error:
            if not error.retryable:
                raise
        return None


async def update_record(resource_index: ResourceIndex, resource: Resource, latest: Json) -> Resource:
    """Returns a file's record with what Gemini last said of it, and tries to store that.

    Storing only saves a later question, so the store may fail.
    """
    # A file's type and address are needed later, whatever this reply leaves out.
    newer = replace(resource, fields=resource.fields | {"gemini": resource.fields["gemini"] | latest})
    if newer != resource:
        with suppress(GatewayUnavailable):
            await resource_index.replace(resource, newer)
    return newer


def _usable_file(resource: Resource | None, reference: str) -> Resource:
    """Returns the resource if it is a finished file that a model can read, and raises otherwise."""
    if resource is None or resource.kind == "upload":
        raise not_found("file", reference.rpartition("/")[2])
    if resource.kind != "file":
        raise InvalidRequest(
            f"The file '{names.openai_file_id(resource.name)}' belongs to a batch. No model can read it."
        )
    return resource


def _require_same_home(context: RequestContext, resource: Resource) -> None:
    """Makes a resource's home the request's. Raises if the request already needs another key."""
    if context.home and context.home.key != resource.home.key:
        raise InvalidRequest(
            "The request names files or caches that were made with different provider keys, and no one key can read "
            f"them all. '{resource.name}' is on another key than the rest. Upload or create them again, together.",
            code="mixed_keys",
        )
    context.home = resource.home
