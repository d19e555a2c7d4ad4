"""Web tools with lists of allowed and blocked domains, in every format."""

import pytest

from converters.chat.domains import DomainFilter
from tests.support.gateway import HI, MODEL, adjustments
from tests.support.messages import SEARCH, ask, post
from tests.support.replies import openai_says, says

REDIRECT = "https://vertexaisearch.cloud.google.com/grounding-api-redirect/"
GROUNDING = {
    "webSearchQueries": ["lake depth"],
    "groundingChunks": [
        {"web": {"uri": REDIRECT + "unwanted", "title": "spam.test"}},
        {"web": {"uri": REDIRECT + "atlas", "title": "Lakes", "domain": "atlas.test"}},
        {"web": {"uri": "https://www.spam.test/unwanted", "title": "atlas.test"}},
    ],
    "groundingSupports": [
        {"segment": {"endIndex": 2}, "groundingChunkIndices": [0, 1], "confidenceScores": [0.1, 0.9]},
        {"segment": {"startIndex": 3, "endIndex": 5}, "groundingChunkIndices": [2]},
    ],
}


def domains(**lists):
    return DomainFilter.read({f"{name}_domains": entries for name, entries in lists.items()}, "tool", "list")


def search_request(path, lists):
    if path == "/v1/messages":
        return {"messages": HI, "max_tokens": 99, "tools": [SEARCH | lists]}
    if path == "/v1/responses":
        tools = [{"type": "web_search", "filters": lists}]
        return {"input": "hi", "tools": tools, "include": ["web_search_call.action.sources"]}
    return {"messages": HI, "web_search_options": {"filters": lists}}


every_format = pytest.mark.parametrize("path", ["/v1/messages", "/v1/responses", "/v1/chat/completions"])


@pytest.mark.parametrize(
    ("entry", "url", "is_covered"),
    [
        ("a.test", "https://Docs.A.test.:8443/x", True),
        ("a.test", "https://nota.test/", False),
        ("a.test", "https://a.test@b.test/a.test", False),
        ("docs.a.test", "https://a.test/", False),
        ("https://*.a.test/", "http://x.a.test", True),
        ("bücher.test", "https://xn--bcher-kva.test/", True),
        ("a.test/blog", "https://a.test/blog?page=2", True),
        ("a.test/blog/", "https://a.test/%62log/post", True),
        ("a.test/blog", "https://a.test/blogger", False),
        ("a.test/blog", "https://a.test/blog/../shop", False),
        ("a.test/*/news", "https://a.test/en/news/1", True),
    ],
)
def test_an_entry_covers_its_subdomains_and_paths(entry, url, is_covered):
    assert domains(allowed=[entry]).allows_page(url) is is_covered
    assert domains(blocked=[entry]).allows_page(url) is not is_covered


@pytest.mark.parametrize(
    ("lists", "is_kept"),
    [
        ({"allowed": ["a.test"]}, True),
        ({"allowed": ["www.a.test"]}, True),
        ({"allowed": [".test"]}, True),
        ({"allowed": ["docs.a.test"]}, False),
        ({"allowed": ["a.test/blog"]}, False),
        ({"blocked": ["docs.a.test"]}, False),
        ({"blocked": ["a.test/blog"]}, False),
        ({"blocked": ["b.test"]}, True),
    ],
)
def test_a_source_known_only_by_its_site_needs_the_whole_site_allowed(lists, is_kept):
    assert domains(**lists).allows_site("a.test") is is_kept
    assert not domains(**lists).allows_site("A title")


@every_format
@pytest.mark.parametrize("lists", [{"allowed_domains": ["atlas.test"]}, {"blocked_domains": ["spam.test"]}])
async def test_sources_are_held_to_the_list(app_in_process, upstream, stream, path, lists):
    upstream.will(says("It is", " deep.", groundingMetadata=GROUNDING))
    response = await app_in_process().post(path, json={"model": MODEL, "stream": stream, **search_request(path, lists)})
    assert REDIRECT + "atlas" in response.text and "unwanted" not in response.text
    reported = response.headers["x-gateway-adjustments"] + response.text
    assert all(action in reported for action in ("described_not_enforced", "sources_filtered", "other_source_used"))
    ((entry,),) = lists.values()
    assert entry in upstream.body["systemInstruction"]["parts"][-1]["text"]
    assert upstream.body["tools"] == [{"googleSearch": {}}]


async def test_references_to_the_remaining_sources_are_renumbered(app_in_process, upstream):
    upstream.will(says("It is deep.", groundingMetadata=GROUNDING))
    response = await app_in_process().chat(web_search_options={"filters": {"blocked_domains": ["spam.test"]}})
    (choice,) = response.json()["choices"]
    supports = choice["extra_content"]["google"]["grounding_metadata"]["groundingSupports"]
    assert supports == [{"segment": {"endIndex": 2}, "groundingChunkIndices": [0], "confidenceScores": [0.9]}]
    assert [one["url_citation"]["url"] for one in choice["message"]["annotations"]] == [REDIRECT + "atlas"]


async def test_another_servers_citations_are_held_to_the_list(app_in_process, upstream, stream):
    cited = [{"url_citation": {"url": f"https://{host}.test/", "start_index": 0, "end_index": 2}} for host in "ab"]
    upstream.will(openai_says("It is.", annotations=cited))
    tools = [SEARCH | {"blocked_domains": ["b.test"]}]
    message = await ask(app_in_process(), model="local/llama", stream=stream, tools=tools)
    assert [link["url"] for link in message["content"][1]["content"]] == ["https://a.test/"]


@pytest.mark.parametrize(("host", "is_reported"), [("a.test", False), ("b.test", True)])
async def test_a_fetch_outside_the_list_is_reported(app_in_process, upstream, host, is_reported):
    upstream.will(says("Read.", urlContextMetadata={"urlMetadata": [{"retrievedUrl": f"https://{host}/"}]}))
    fetch = {"type": "web_fetch_20250910", "name": "web_fetch", "allowed_domains": ["a.test"]}
    response = await post(app_in_process(), tools=[fetch])
    assert ("tools.web_fetch.allowed_domains=other_source_used" in adjustments(response)) is is_reported
    assert "open a URL, use only" in upstream.body["systemInstruction"]["parts"][0]["text"]


@every_format
@pytest.mark.parametrize("entries", ["a.test", [5], ["two words"], [""], ["http://["], ["a.test"] * 2001])
async def test_a_bad_list_is_refused_by_name(app_in_process, path, entries):
    request = search_request(path, {"allowed_domains": entries})
    response = await app_in_process().post(path, json={"model": MODEL, **request})
    assert response.status_code == 400 and ".allowed_domains" in response.text


@every_format
async def test_empty_lists_change_nothing(app_in_process, upstream, path):
    request = search_request(path, {"allowed_domains": [], "blocked_domains": None})
    response = await app_in_process().post(path, json={"model": MODEL, **request})
    assert response.status_code == 200 and not any(adjustments(response)) and "systemInstruction" not in upstream.body
