"""Translates a web search, with its links and citations, into Anthropic's blocks."""

from dataclasses import dataclass, field

from converters.jsonio import Json
from converters.messages.blocks import DIRECT_CALLER, Blocks
from converters.messages.ids import new_id


@dataclass
class Search:
    """Collects what a reply says about its web searches, and writes that as blocks."""

    queries: list[str] = field(default_factory=list)
    _titles: dict[str, str] = field(default_factory=dict)
    """The title of each page, by its link."""
    _cited: dict[tuple[int, int], list[str]] = field(default_factory=dict)
    """The links behind each span of the text."""

    @property
    def count(self) -> int:
        """The number of searches. Links that came with no query count as one."""
        if self.queries:
            return len(self.queries)
        return 1 if self._titles else 0

    def read(self, choice: Json) -> None:
        """Collects the queries, links and citations in one chunk's choice."""
        details = (choice.get("extra_content") or {}).get("google") or {}
        grounding = details.get("grounding_metadata") or {}
        self.queries = grounding.get("webSearchQueries") or self.queries
        for chunk in grounding.get("groundingChunks") or ():
            url = chunk.get("web", {}).get("uri")
            if url:
                self._titles.setdefault(url, chunk["web"].get("title") or url)
        for annotation in (choice.get("delta") or {}).get("annotations") or ():
            citation = annotation.get("url_citation")
            if citation and citation.get("url"):
                url = citation["url"]
                self._titles.setdefault(url, citation.get("title") or url)
                span = (int(citation.get("start_index") or 0), int(citation.get("end_index") or 0))
                self._cited.setdefault(span, []).append(url)

    def write(self, blocks: Blocks) -> None:
        """Writes the search call and its results, if there was a search.

        One call stands for all the queries, because Gemini does not say which of them found a link.
        """
        if not self.count:
            return
        call_id = new_id("srvtoolu")
        blocks.call("server_tool_use", call_id, "web_search", {"query": "; ".join(self.queries)})
        links = [
            {"type": "web_search_result", "url": url, "title": title, "encrypted_content": "", "page_age": None}
            for url, title in self._titles.items()
        ]
        result = {"type": "web_search_tool_result", "tool_use_id": call_id, "caller": DIRECT_CALLER, "content": links}
        blocks.whole(result)

    def write_cited(self, blocks: Blocks, text: str) -> None:
        """Writes the text, cut into blocks where its citations start and end."""
        position = 0
        for start, end, urls in self._spans(len(text)):
            if start > position:
                blocks.text(text[position:start])
            blocks.cited_text(text[start:end], [self._citation(url) for url in dict.fromkeys(urls)])
            position = end
        if text[position:]:
            blocks.text(text[position:])

    def _spans(self, length: int) -> list[tuple[int, int, list[str]]]:
        """Returns the start, end and links of each cited span, in order, with overlapping spans merged."""
        spans: list[tuple[int, int, list[str]]] = []
        for (start, end), urls in sorted(self._cited.items()):
            if not 0 <= start < min(end, length):
                continue
            if spans and start < spans[-1][1]:
                earlier_start, earlier_end, earlier_urls = spans.pop()
                earlier_urls += urls
                spans.append((earlier_start, max(end, earlier_end), earlier_urls))
            else:
                spans.append((start, end, list(urls)))
        return spans

    def _citation(self, url: str) -> Json:
        # No upstream gives the words of the page, which is what `cited_text` would hold.
        unknown = {"cited_text": "", "encrypted_index": ""}
        return {"type": "web_search_result_location", "url": url, "title": self._titles[url], **unknown}
