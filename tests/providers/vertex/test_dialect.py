import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from converters.adjustments import Adjustments
from converters.chat.signatures import PLACEHOLDER
from converters.errors import InvalidRequest
from converters.profiles import profile_for
from converters.vertex.dialect import VertexDialect
from providers.vertex.addresses import host_for, models_path, root_and_version

TURN = {"role": "user", "parts": [{"text": "hi"}]}


def fit(body, method="generate", model="gemini-3.8-flash", has_flex=True):
    before = copy.deepcopy(body)
    adjustments = Adjustments()
    fitted = VertexDialect(has_flex).fit(method, body, profile_for(model), adjustments)
    assert body == before, "a fallback needs the original"
    return fitted, adjustments.entries()


@pytest.mark.parametrize(
    ("location", "host"),
    [
        ("global", "aiplatform.googleapis.com"),
        ("us", "aiplatform.us.rep.googleapis.com"),
        ("eu", "aiplatform.eu.rep.googleapis.com"),
        ("us-central1", "us-central1-aiplatform.googleapis.com"),
        ("northamerica-northeast1", "northamerica-northeast1-aiplatform.googleapis.com"),
    ],
)
def test_hosts(location, host):
    assert host_for(location) == host
    assert root_and_version(None, location) == (f"https://{host}", "v1beta1")


def test_a_base_url_keeps_its_path_and_version():
    assert root_and_version("http://proxy/google/", "eu") == ("http://proxy/google", "v1beta1")
    assert root_and_version("http://proxy/v1", "eu") == ("http://proxy", "v1")


@pytest.mark.parametrize("name", ["", "a.example/", "a@b", "us#", "us?x", "..", "us\n", "a%2fb", "a b"])
def test_no_name_can_change_the_url(name):
    for build in (host_for, lambda name: models_path(name, "eu"), lambda name: models_path("p", name)):
        with pytest.raises(ValueError):
            build(name)


def test_what_vertex_lacks_is_left_out_under_either_spelling():
    call = {"functionCall": {"name": "f", "args": {"store": 1, "file_data": None}}}
    body = {
        "model": "models/x",
        "store": False,
        "contents": [TURN, {"role": "model", "parts": [call | {"part_metadata": {"a": 1}}]}],
        "tools": [{"file_search": {}}, {"googleSearch": {"timeRangeFilter": {}}}],
        "generation_config": {"enable_enhanced_civic_answers": True, "responseFormat": {"text": {"a": 1}}},
        "new_field": {"store": None},
    }
    fitted, notes = fit(body)
    assert fitted == {
        "contents": [TURN, {"role": "model", "parts": [call]}],
        "tools": [{"googleSearch": {}}],
        "generation_config": {"responseFormat": [{"text": {"a": 1}}]},
        "new_field": {"store": None},
    }
    assert notes == [
        "store=unused",
        "contents.parts.part_metadata=unused",
        "tools.file_search=dropped",
        "tools.googleSearch.timeRangeFilter=dropped",
        "generation_config.enable_enhanced_civic_answers=dropped",
    ]


def test_roles_and_the_other_placeholder():
    call = {"function_call": {"name": "f"}, "thought_signature": "context_engineering_is_the_way_to_go"}
    fitted, _ = fit({"contents": [{"parts": {"text": "a"}}, {"parts": [call]}, {"role": "function", "parts": []}]})
    assert [turn["role"] for turn in fitted["contents"]] == ["user", "model", "user"]
    assert fitted["contents"][1]["parts"][0]["thought_signature"] == PLACEHOLDER


@pytest.mark.parametrize(
    ("link", "outcome"),
    [
        ("gs://b/scan#2.PDF", "application/pdf"),
        ("https://a.example/a.png?name=b.pdf", "image/png"),
        ("https://m.youtube.com/watch?v=1", "video/mp4"),
        ("https://a.mov", "needs 'contents.0..parts.0..fileData.mimeType'"),
        ("https://generativelanguage.googleapis.com/v1beta/files/a", "no Files API"),
    ],
)
def test_a_link_gets_a_type_or_an_error(link, outcome):
    body = {"contents": [{"parts": [{"fileData": {"fileUri": link}}]}]}
    if " " in outcome:
        with pytest.raises(InvalidRequest, match=outcome):
            fit(body)
    else:
        assert fit(body)[0]["contents"][0]["parts"] == [{"fileData": {"fileUri": link, "mimeType": outcome}}]


@pytest.mark.parametrize(
    ("tier", "has_flex", "sent", "notes"),
    [
        ("SERVICE_TIER_FLEX", True, "flex", []),
        ("flex", False, None, ["service_tier=dropped"]),
        ("priority", False, "priority", []),
        ("standard", True, None, []),
        ("a\r\nb: c", True, None, ["service_tier=dropped"]),
    ],
)
def test_tiers(tier, has_flex, sent, notes):
    assert fit({"service_tier": tier}, has_flex=has_flex) == ({"serviceTier": sent} if sent else {}, notes)


def test_counting_is_flat():
    nested = {"model": "models/x", "contents": [TURN], "system_instruction": TURN, "toolConfig": {"a": 1}}
    flat = {"contents": [TURN], "systemInstruction": TURN}
    assert fit({"generate_content_request": nested}, "count_tokens") == (flat, ["toolConfig=dropped"])


def test_embedding_settings_are_nested_or_predicted():
    request = {"model": "m", "content": TURN, "output_dimensionality": 8, "embedContentConfig": {"title": "T"}}
    nested = {"content": TURN, "embedContentConfig": {"outputDimensionality": 8, "title": "T"}}
    assert fit({"requests": [request]}, "embed", "gemini-embedding-2")[0] == {"requests": [nested]}
    predicted = {"instances": [{"content": "hi", "title": "T"}], "parameters": {"outputDimensionality": 8}}
    assert fit(request, "embed_one", "text-embedding-005")[0] == predicted
    with pytest.raises(InvalidRequest, match="only text"):
        fit({"content": {"parts": [{"inlineData": {}}]}}, "embed_one", "text-embedding-005")


def test_batches_agree_in_size_and_keep_to_the_token_limit():
    requests = [{"content": {"parts": [{"text": "x" * 7000}]}, "outputDimensionality": n} for n in (8, 8, 8, 4)]
    for model, lengths in (("gemini-embedding-2", [3, 1]), ("text-embedding-005", [2, 1, 1])):
        assert list(map(len, VertexDialect(True).embedding_batches(requests, profile_for(model)))) == lengths


NAMES = st.sampled_from(
    "contents parts role fileData fileUri tools thoughtSignature functionResponse serviceTier generationConfig "  # noqa: SIM905
    "responseFormat generateContentRequest content embedContentConfig text title".split()
)
VALUES = st.recursive(
    st.sampled_from([None, True, 1, "", "a"]), lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner)
)


@given(st.dictionaries(NAMES, VALUES), st.sampled_from(["generate", "count_tokens", "embed_one"]), st.booleans())
def test_a_misshapen_body_is_passed_on_or_refused_by_name(body, method, predicts):
    try:
        assert isinstance(fit(body, method, "text-embedding-005" if predicts else "gemini-embedding-2")[0], dict)
    except InvalidRequest as error:
        assert error.param
