"""Holds the sources and citations of a chat reply to the client's lists of domains.

Upstreams search and fetch on their own servers, so the gateway cannot stop a model from reading a page. It can only
leave the page's link out of the reply, and report that.
"""

from converters.adjustments import Adjustments
from converters.chat.domains import DomainFilter
from converters.jsonio import Json

_GOOGLE_REDIRECT = "https://vertexaisearch.cloud.google.com/"


class SourceFilter:
    """Takes the sources that the lists do not allow out of one reply."""

    def __init__(self, search: DomainFilter | None, fetch: DomainFilter | None) -> None:
        self._search = search
        self._fetch = fetch
        self._filters = [domains for domains in (search, fetch) if domains]
        self._broken: list[DomainFilter] = []
        """The lists that the model has not kept to, and that have yet to be reported."""
        self._sites: dict[str, str] = {}
        """The site behind each link, where the grounding metadata names it."""

    def announce(self, adjustments: Adjustments) -> None:
        """Reports that the gateway applies the lists. Call it before the reply's headers are sent."""
        for domains in self._filters:
            adjustments.note(domains.field, "sources_filtered")

    def apply(self, choices: list[Json], adjustments: Adjustments) -> None:
        """Edits the choices of a completion, or of some chunks, in place."""
        # The metadata goes first, because it knows more about a link than a citation does.
        for choice in choices:
            details = (choice.get("extra_content") or {}).get("google") or {}
            if details.get("grounding_metadata"):
                details["grounding_metadata"] = self._grounding(details["grounding_metadata"])
            self._check_fetches(details.get("url_context_metadata") or {})
        for choice in choices:
            message = choice.get("delta") or choice.get("message") or {}
            if message.get("annotations"):
                message["annotations"] = [one for one in message["annotations"] if self._keeps(one.get("url_citation"))]
        while self._broken:
            adjustments.note(self._broken.pop().field, "other_source_used")

    def _grounding(self, grounding: Json) -> Json:
        """Returns Gemini's metadata with only the allowed sources, and with the references to them renumbered."""
        sources: list[Json] = []
        new_indices = {}
        for index, source in enumerate(grounding.get("groundingChunks") or ()):
            if self._keeps(source.get("web")):
                new_indices[index] = len(sources)
                sources.append(source)
        supports = []
        for support in grounding.get("groundingSupports") or ():
            old_indices = support.get("groundingChunkIndices") or ()
            kept = [place for place, index in enumerate(old_indices) if index in new_indices]
            if not kept:
                continue
            renumbered = support | {"groundingChunkIndices": [new_indices[old_indices[place]] for place in kept]}
            if len(support.get("confidenceScores") or ()) == len(old_indices):
                renumbered["confidenceScores"] = [support["confidenceScores"][place] for place in kept]
            supports.append(renumbered)
        return grounding | {"groundingChunks": sources, "groundingSupports": supports}

    def _keeps(self, page: Json | None) -> bool:
        """Whether a source or a citation stays. One that is not a web page always does."""
        if not page:
            return True
        url = page.get("uri") or page.get("url") or ""
        if not url.startswith(_GOOGLE_REDIRECT):
            # Either tool may have found this page, so both lists apply.
            refusing = [domains for domains in self._filters if not domains.allows_page(url)]
        else:
            # Google Search hides the address behind a redirect, and gives the site's domain as the title.
            site = self._sites.setdefault(url, page.get("domain") or page.get("title") or "")
            refusing = [self._search] if self._search and not self._search.allows_site(site) else []
        self._broken += refusing
        return not refusing

    def _check_fetches(self, url_context: Json) -> None:
        for page in url_context.get("urlMetadata") or ():
            if self._fetch and not self._fetch.allows_page(page.get("retrievedUrl") or ""):
                self._broken.append(self._fetch)
