"""How each client format writes the replies of the file routes."""

from functools import partial
from typing import Protocol

from app.archives.resources import Resource
from app.flows.resources.files import KINDS, file_object, gemini_file
from converters.jsonio import Json
from converters.resources.names import is_private_name, named_at, openai_file_id, own_file_name
from converters.resources.paging import gemini_page, page_of

_LONGEST_OPENAI_PAGE = 10_000
_LONGEST_GEMINI_PAGE = 100


class FileFormat(Protocol):
    """The file replies of one client format."""

    kinds: tuple[str, ...]
    """The kinds of resource that its clients see as files."""

    def file(self, resource: Resource) -> Json:
        """Describes one file."""

    def file_list(self, resources: list[Resource], query: dict[str, str]) -> Json:
        """Returns the page that the query asks for. `resources` are given newest first."""

    def deleted(self, resource: Resource) -> Json:
        """Returns the reply to a deletion."""


class OpenAIFiles:
    """OpenAI's file objects, among which are a batch's input and results."""

    kinds: tuple[str, ...] = KINDS

    def file(self, resource: Resource) -> Json:
        return file_object(resource)

    def file_list(self, resources: list[Resource], query: dict[str, str]) -> Json:
        if purpose := query.get("purpose"):
            resources = [resource for resource in resources if resource.fields["purpose"] == purpose]
        oldest_first = [file_object(resource) for resource in reversed(resources)]
        place_of_deleted = partial(_place_of_deleted, resources)
        return page_of(oldest_first, query, _LONGEST_OPENAI_PAGE, _LONGEST_OPENAI_PAGE, place_of_deleted)

    def deleted(self, resource: Resource) -> Json:
        return {"id": openai_file_id(resource.name), "object": "file", "deleted": True}


class GeminiFiles:
    """Gemini's file objects. A batch's files exist only in OpenAI's format, so they are left out."""

    kinds: tuple[str, ...] = ("file",)

    def file(self, resource: Resource) -> Json:
        return gemini_file(resource)

    def file_list(self, resources: list[Resource], query: dict[str, str]) -> Json:
        shown, more = gemini_page([resource.created for resource in resources], query, _LONGEST_GEMINI_PAGE)
        return {"files": [gemini_file(resource) for resource in resources[shown]], **more}

    def deleted(self, resource: Resource) -> Json:
        return {}


def _place_of_deleted(resources: list[Resource], file_id: str) -> int | None:
    """Finds where a file stood in the list, by the time in its name. Clients delete files as they page through them."""
    name = own_file_name(file_id)
    if name is None or is_private_name(name):
        return None
    made = named_at(name)
    return sum(resource.created < made for resource in resources)
