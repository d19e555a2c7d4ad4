"""Gemini's grounding as OpenAI's `url_citation` annotations."""

from converters.jsonio import Json


def url_citations(grounding: Json, text: str) -> list[Json]:
    sources: list[Json] = [next(iter(chunk.values()), {}) for chunk in grounding.get("groundingChunks") or ()]
    encoded = text.encode()
    annotations = []
    for support in grounding.get("groundingSupports") or ():
        span = _span(support.get("segment") or {}, text, encoded)
        for index in support.get("groundingChunkIndices") or ():
            if span and 0 <= index < len(sources) and (url := sources[index].get("uri")):
                title = sources[index].get("title") or url
                citation = {"url": url, "title": title, "start_index": span[0], "end_index": span[1]}
                annotations.append({"type": "url_citation", "url_citation": citation})
    return annotations


def _span(segment: Json, text: str, encoded: bytes) -> tuple[int, int] | None:
    """Gemini counts bytes within one part. OpenAI counts characters within the whole content."""
    start, end = (len(encoded[: segment.get(name, 0)].decode(errors="ignore")) for name in ("startIndex", "endIndex"))
    quoted = segment.get("text")
    if not quoted or text[start:end] == quoted:
        return (start, end) if start < end else None
    # Earlier parts shift the segment forwards, so that is where to look first.
    found = text.find(quoted, start)
    found = found if found >= 0 else text.find(quoted)
    return (found, found + len(quoted)) if found >= 0 else None
