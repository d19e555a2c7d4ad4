"""Downloads a request's links, within one budget for all of them."""

from app.dispatch.parallel import in_parallel
from app.gateway import Gateway
from converters.errors import InvalidRequest
from converters.openai_to_gemini.content import Download, Link

MAX_LINKS = 64


async def download_links(gateway: Gateway, links: list[Link]) -> dict[str, Download]:
    distinct = list({link.url: link for link in reversed(links)}.values())
    if len(distinct) > MAX_LINKS:
        raise InvalidRequest(f"The gateway fetches at most {MAX_LINKS} links for a request.", param=links[-1].param)
    room = gateway.config.server.max_body_bytes

    async def download(link: Link) -> tuple[str, Download]:
        nonlocal room
        result = await gateway.fetch(link)
        room -= len(result.data)
        if room < 0:
            raise InvalidRequest("The linked files together are larger than a request may be.", param=link.param)
        return link.url, result

    return dict(await in_parallel(download, distinct))
