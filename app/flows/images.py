"""Makes and edits pictures."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from app.dispatch.upstream import Upstream
from app.flows.links import Downloads, Fetch
from app.flows.one_shot import generate_once
from app.flows.parallel import copies_at_once, in_parallel
from app.load import MemoryClaim
from converters.expansion import ExpansionLimit
from converters.jsonio import Json
from converters.media.images import translate_image
from converters.openai_to_gemini.content import ContentReader

SendPicture = Callable[[Json], Awaitable[None]]
"""Sends one of Gemini's blobs to the client."""


@dataclass
class ImageFlow:
    """Answers OpenAI's image requests with one Gemini call for each picture."""

    fetch: Fetch
    max_bytes: int

    async def paint(self, upstream: Upstream, request: Json, send: SendPicture | None = None) -> list[Json]:
        """Returns one of Gemini's blobs for each picture that was asked for. `send` gets each at once."""
        share = upstream.context.share
        with MemoryClaim(share) as claim:
            downloads = Downloads(self.fetch, ExpansionLimit(self.max_bytes, request, claim.grow_to), share)
            return await self._paint(upstream, request, downloads, send)

    async def _paint(
        self, upstream: Upstream, request: Json, downloads: Downloads, send: SendPicture | None
    ) -> list[Json]:
        adjustments = upstream.context.adjustments
        content = ContentReader(upstream.profile, adjustments, downloads.files)
        body = translate_image(request, upstream.profile, content, adjustments)
        if content.links:
            await downloads.add(content.links)
            body = translate_image(request, upstream.profile, content, adjustments)

        async def one_image(_: int) -> Json:
            blob = await generate_once(upstream, body, lambda generated: generated.blobs("image")[-1])
            if send:
                await send(blob)
            return blob

        count = int(request.get("n") or 1)
        return await in_parallel(one_image, range(count), copies_at_once(count, body, self.max_bytes))
