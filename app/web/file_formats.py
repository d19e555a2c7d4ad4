"""How each client format writes the replies of the file routes."""

from typing import Protocol

from app.archives.resources import Resource, ResourceIndex
from app.flows.resources.files import KINDS, file_object, gemini_file
from app.flows.resources.lists import Page, gemini_page, openai_page
from converters.jsonio import Json
from converters.resources.names import openai_file_id
from converters.resources.paging import openai_list, read_page_query

_LONGEST_OPENAI_PAGE = 10_000
_LONGEST_GEMINI_PAGE = 100


class FileFormat(Protocol):
    """The file replies of one client format."""

    kinds: tuple[str, ...]
    """The kinds of resource that its clients see as files."""

    def file(self, resource: Resource) -> Json:
        """Describes one file."""

    async def page(self, index: ResourceIndex, owner: str, query: dict[str, str]) -> Page:
        """Reads the page of an owner's files that the query asks for."""

    def file_list(self, page: Page) -> Json:
        """Describes a page of files."""

    def deleted(self, resource: Resource) -> Json:
        """Returns the reply to a deletion."""


class OpenAIFiles:
    """OpenAI's file objects, among which are a batch's input and results."""

    kinds: tuple[str, ...] = KINDS

    def file(self, resource: Resource) -> Json:
        return file_object(resource)

    async def page(self, index: ResourceIndex, owner: str, query: dict[str, str]) -> Page:
        asked = read_page_query(query, _LONGEST_OPENAI_PAGE, _LONGEST_OPENAI_PAGE)
        return await openai_page(index, owner, self.kinds, asked, query.get("purpose") or None)

    def file_list(self, page: Page) -> Json:
        return openai_list([file_object(resource) for resource in page.resources], page.has_more)

    def deleted(self, resource: Resource) -> Json:
        return {"id": openai_file_id(resource.name), "object": "file", "deleted": True}


class GeminiFiles:
    """Gemini's file objects. A batch's files exist only in OpenAI's format, so they are left out."""

    kinds: tuple[str, ...] = ("file",)

    def file(self, resource: Resource) -> Json:
        return gemini_file(resource)

    async def page(self, index: ResourceIndex, owner: str, query: dict[str, str]) -> Page:
        return await gemini_page(index, owner, self.kinds, query, _LONGEST_GEMINI_PAGE)

    def file_list(self, page: Page) -> Json:
        return {"files": [gemini_file(resource) for resource in page.resources], **page.gemini_token()}

    def deleted(self, resource: Resource) -> Json:
        return {}
