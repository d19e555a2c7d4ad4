"""Translates Gemini's grounding metadata into OpenAI's `url_citation` annotations."""

from converters.jsonio import Json


def url_citations(grounding: Json, text: str) -> list[Json]:
    """Returns an annotation for each linked source of each passage of `text` that the grounding supports."""
    sources: list[Json] = [next(iter(chunk.values()), {}) for chunk in grounding.get("groundingChunks") or ()]
    encoded = text.encode()
    annotations = []
    for support in grounding.get("groundingSupports") or ():
        span = _span(support.get("segment") or {}, text, encoded)
        if span is None:
            continue
        start, end = span
        for index in support.get("groundingChunkIndices") or ():
            if 0 <= index < len(sources) and sources[index].get("uri"):
                url = sources[index]["uri"]
                title = sources[index].get("title") or url
                citation = {"url": url, "title": title, "start_index": start, "end_index": end}
                annotations.append({"type": "url_citation", "url_citation": citation})
    return annotations


def _span(segment: Json, text: str, encoded: bytes) -> tuple[int, int] | None:
    """Returns where a segment starts and ends in the text, or None if it is not there.

    Gemini counts bytes within one part. OpenAI counts characters within the whole content.
    """
    start, end = (len(encoded[: segment.get(name, 0)].decode(errors="ignore")) for name in ("startIndex", "endIndex"))
    quoted = segment.get("text")
    if not quoted or text[start:end] == quoted:
        return (start, end) if start < end else None
    # Earlier parts shift the segment forwards, so that is where to look first.
    found = text.find(quoted, start)
    if found < 0:
        found = text.find(quoted)
    if found < 0:
        return None
    return found, found + len(quoted)


class Grounding:
    """Collects the grounding metadata of one reply.

    A long reply takes several upstream calls (hops), and each counts its own sources and its own text from zero.
    """

    def __init__(self) -> None:
        self._hops: list[tuple[int, Json]] = [(0, {})]

    def begin_hop(self, text_so_far: int) -> None:
        """Starts the metadata of the next call, whose text follows `text_so_far` characters."""
        self._hops.append((text_so_far, {}))

    def add(self, grounding: Json) -> None:
        """Merges in one event's metadata. A stream may repeat the earlier sources, or send only the new ones."""
        _, known = self._hops[-1]
        for name, value in grounding.items():
            earlier = known.get(name)
            if isinstance(earlier, list) and value[: len(earlier)] != earlier:
                value = earlier + value
            known[name] = value

    def annotations(self, text: str) -> list[Json]:
        """Returns the citations of all hops, with their positions in the whole text."""
        annotations = []
        for start, grounding in self._hops:
            for annotation in url_citations(grounding, text[start:]):
                annotation["url_citation"]["start_index"] += start
                annotation["url_citation"]["end_index"] += start
                annotations.append(annotation)
        return annotations

    def metadata(self) -> Json:
        """Returns all the hops' metadata as one, with the indices of sources counted across them."""
        merged: Json = {}
        for _, grounding in self._hops:
            earlier_sources = len(merged.get("groundingChunks", ()))
            for name, value in grounding.items():
                if name == "groundingSupports" and earlier_sources:
                    value = [_shifted(support, earlier_sources) for support in value]
                if isinstance(merged.get(name), list):
                    value = merged[name] + value
                merged[name] = value
        return merged


def _shifted(support: Json, by: int) -> Json:
    return support | {"groundingChunkIndices": [index + by for index in support.get("groundingChunkIndices") or ()]}
