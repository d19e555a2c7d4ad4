"""The lists of allowed and blocked domains that a client can give a web tool."""

import re
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from posixpath import normpath
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import Field
from typing_extensions import TypedDict

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.wire.validation import validate

DOMAIN_FIELDS = ("allowed_domains", "blocked_domains")
MAX_DOMAINS = 2000
"""The most that Vertex AI can exclude from a search."""
_HOST = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_Entries = Annotated[list[Annotated[str, Field(max_length=500)]], Field(max_length=MAX_DOMAINS)]


class _Lists(TypedDict, total=False):
    allowed_domains: _Entries | None
    blocked_domains: _Entries | None


class Location(NamedTuple):
    """A host and a path. As an entry of a list, it also stands for the subdomains and the paths below it."""

    host: str
    path: str
    """Empty for the root, and with no slash at its end. In an entry, `*` matches any text."""

    @classmethod
    def parse(cls, text: str) -> "Location | None":
        """Reads a URL or a bare domain, in one spelling for all its forms. Returns None if it has no valid host."""
        text = text.strip()
        with suppress(ValueError):
            url = urlsplit(text if "://" in text else f"//{text}")
            host = (url.hostname or "").removeprefix("*").strip(".").encode("idna").decode()
            if _HOST.fullmatch(host):
                return cls(host, normpath("/" + unquote(url.path).lstrip("/")).rstrip("/"))
        return None

    def covers(self, page: "Location") -> bool:
        """Whether the page is at this entry, or below it."""
        return _is_within(page.host, self.host) and fnmatchcase(f"{page.path}/", f"{self.path}/*")

    def __str__(self) -> str:
        return self.host + self.path


@dataclass(frozen=True)
class DomainFilter:
    """Says which pages one web tool may use."""

    allowed: tuple[Location, ...]
    """If empty, everything that is not blocked is allowed."""
    blocked: tuple[Location, ...]
    field: str
    """The name under which adjustments report it."""

    @classmethod
    def read(cls, given: Json, param: str, field: str) -> "DomainFilter | None":
        """Reads `allowed_domains` and `blocked_domains` in the object at `param`. Returns None if both are empty."""
        validate(_Lists, given, param)
        allowed = _entries(given.get("allowed_domains") or [], f"{param}.allowed_domains")
        blocked = _entries(given.get("blocked_domains") or [], f"{param}.blocked_domains")
        if not allowed and not blocked:
            return None
        return cls(allowed, blocked, field)

    def allows_page(self, url: str) -> bool:
        """Whether the lists allow the page at this address."""
        page = Location.parse(url)
        if page is None or any(entry.covers(page) for entry in self.blocked):
            return False
        return not self.allowed or any(entry.covers(page) for entry in self.allowed)

    def allows_site(self, domain: str) -> bool:
        """Whether the lists allow every page of a site. It decides for a page of which only the site is known."""
        site = Location.parse(domain)
        if site is None or "." not in site.host:
            return False
        if any(_is_within(site.host, entry.host) or _is_within(entry.host, site.host) for entry in self.blocked):
            return False
        whole_sites = (entry.host.removeprefix("www.") for entry in self.allowed if entry.path in ("", "/*"))
        return not self.allowed or any(_is_within(site.host, host) for host in whole_sites)

    def as_json(self) -> Json:
        """Returns the lists in the form that `read` takes."""
        return {"allowed_domains": list(map(str, self.allowed)), "blocked_domains": list(map(str, self.blocked))}


def read_search_filters(search: Json, param: str, field: str, adjustments: Adjustments) -> DomainFilter | None:
    """Reads the `filters` of a web search, which is where OpenAI's formats have the lists."""
    if search.get("filters") is None:
        return None
    domains = DomainFilter.read(search["filters"], f"{param}.filters", field)
    adjustments.drop_others(search["filters"], DOMAIN_FIELDS, prefix=f"{field}.")
    return domains


def _entries(texts: list[str], param: str) -> tuple[Location, ...]:
    entries = []
    for index, text in enumerate(texts):
        entry = Location.parse(text)
        if entry is None:
            path = f"{param}[{index}]"
            raise InvalidRequest(f"'{path}' must be a domain, such as example.com or example.com/blog.", param=path)
        entries.append(entry)
    return tuple(entries)


def _is_within(host: str, domain: str) -> bool:
    return host == domain or host.endswith(f".{domain}")
