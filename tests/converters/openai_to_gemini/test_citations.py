import pytest

from converters.openai_to_gemini.citations import url_citations
from tests.support.replies import event
from tests.support.translation import read_choice

SOURCES = {"groundingChunks": [{"web": {"uri": "https://example.com", "title": "T"}}]}


def supports(segment, *indices):
    return {"groundingSupports": [{"segment": segment, "groundingChunkIndices": list(indices)}]}


@pytest.mark.parametrize(
    ("segment", "spans"),
    [
        ({"endIndex": 6}, [(0, 2)]),
        ({"startIndex": 7, "endIndex": 10, "text": "abc"}, [(3, 6)]),
        ({"endIndex": 3, "text": "abc"}, [(3, 6)]),
        ({"endIndex": 3, "text": "absent"}, []),
        ({}, []),
    ],
)
def test_spans_count_characters(segment, spans):
    citations = [item["url_citation"] for item in url_citations(SOURCES | supports(segment, 0, 7), "é😀 abc")]
    assert [(citation["start_index"], citation["end_index"]) for citation in citations] == spans


def test_sources_and_supports_may_come_in_different_events():
    last = event("b", finish="STOP", groundingMetadata=supports({"endIndex": 2}, 0))
    [annotation] = read_choice([event("a", groundingMetadata=SOURCES), last])["message"]["annotations"]
    assert annotation["url_citation"] == {"url": "https://example.com", "title": "T", "start_index": 0, "end_index": 2}
