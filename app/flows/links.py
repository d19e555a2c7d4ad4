"""Downloads a request's links, within one budget for all of them."""

from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace

from app.flows.parallel import in_parallel
from app.load import MemoryClaim, RequestMemory
from converters.chat.attachments import Download, Link
from converters.errors import InvalidRequest
from converters.expansion import ExpansionLimit

Fetch = Callable[[Link], Awaitable[Download]]
MAX_LINKS = 64


@dataclass
class Downloads:
    """The files of one request, which may be fetched in several rounds."""

    fetch: Fetch
    expansion: ExpansionLimit
    share: RequestMemory
    files: dict[str, Download] = field(default_factory=dict)

    async def add(self, links: list[Link]) -> None:
        """Fetches each link once. Its file goes into the request, and counts, each time that it is named."""
        uses = Counter(link.url for link in links)
        if len(uses.keys() | self.files.keys()) > MAX_LINKS:
            raise InvalidRequest(f"The gateway fetches at most {MAX_LINKS} links for a request.", param=links[-1].param)

        async def download_one(link: Link) -> tuple[str, Download]:
            with MemoryClaim(self.share) as arriving:
                result = await self.fetch(replace(link, on_growth=arriving.grow_to))
            size = len(result.data) * uses[link.url]
            self.expansion.add(size, "its linked files together", link.param, InvalidRequest)
            return link.url, result

        distinct = list({link.url: link for link in reversed(links)}.values())
        self.files.update(await in_parallel(download_one, distinct))
