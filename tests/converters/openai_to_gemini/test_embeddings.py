import base64
import struct

import pytest

from converters.adjustments import Adjustments
from converters.embeddings import input_items, input_texts
from converters.errors import UpstreamError
from converters.openai_to_gemini.embeddings import read_vectors, translate_embeddings
from converters.profiles import profile_for
from tests.support.translation import refusal


def translate(given, model="gemini-embedding-001", **fields):
    request, adjustments = {"input": given, **fields}, Adjustments()
    texts = input_texts(input_items(request), adjustments)
    return translate_embeddings(request, texts, model, profile_for(model), adjustments), adjustments.entries()


def texts_of(batches):
    return [[request["content"]["parts"][0]["text"] for request in batch["requests"]] for batch in batches]


@pytest.mark.parametrize(
    ("given", "texts"),
    [
        ("a", [["a"]]),
        ([9906, 1917], [["Hello world"]]),
        ([[9906], "a"], [["Hello", "a"]]),
        (["a"] * 100 + ["b"], [["a"] * 100, ["b"]]),
    ],
)
def test_inputs(given, texts):
    assert texts_of(translate(given)[0]) == texts


@pytest.mark.parametrize("given", ["", [], [""], [[]], [None], [[10**9]], [[-1]], [1, "a"], ["a"] * 4097])
def test_bad_inputs(given):
    assert refusal(translate, given) == "input"


def test_the_task_goes_where_the_model_reads_it():
    assert translate("a", task_type="clustering")[0][0]["requests"][0]["taskType"] == "CLUSTERING"
    assert texts_of(translate("a", "gemini-embedding-2", title="T")[0]) == [["title: T | text: a"]]
    batches, adjustments = translate("a", "gemini-embedding-2", task_type="clustering", title="T")
    assert texts_of(batches) == [["task: clustering | query: a"]]
    assert adjustments == ["task_type=sent_as_text_prefix", "title=dropped"]


def test_options_for_chat_are_reported():
    assert translate("a", google={"cached_content": "c"})[1] == ["google.cachedContent=dropped"]


def test_a_shortened_vector_has_unit_length():
    reply, [batch] = {"embeddings": [{"values": [3, 4, 9]}]}, translate("a", dimensions=2)[0]
    assert read_vectors(reply, batch, as_base64=False) == [[0.6, 0.8]]
    assert base64.b64decode(read_vectors(reply, batch, as_base64=True)[0]) == struct.pack("<2f", 0.6, 0.8)


@pytest.mark.parametrize("vectors", [[], [[1], [1]], [[]], [["x"]], [[1e300]]])
def test_a_wrong_reply_is_an_error(vectors):
    with pytest.raises(UpstreamError):
        read_vectors({"embeddings": [{"values": values} for values in vectors]}, translate("a")[0][0], as_base64=True)
