import math

import openai
import pytest

from tests.support.gateway import adjustments
from tests.support.replies import whole
from tests.support.upstream import vector_for

MODEL = "gemini-embedding-001"


@pytest.mark.parametrize("encoding", [openai.omit, "float"], ids=["base64", "float"])
def test_large_batch_is_split_and_comes_back_in_order_at_unit_length(gateway, upstream, encoding):
    texts = [f"line {number}" for number in range(250)]
    reply = gateway.sdk.embeddings.create(model=MODEL, input=texts, dimensions=3, encoding_format=encoding)
    expected = [[value / math.hypot(*vector) for value in vector] for vector in (vector_for(t, 3) for t in texts)]
    assert [item.embedding for item in reply.data] == [pytest.approx(vector, abs=1e-6) for vector in expected]
    assert sorted(len(request.body["requests"]) for request in upstream.requests) == [50, 100, 100]


def test_usage_is_the_upstreams_or_else_an_admitted_estimate(gateway, upstream):
    response = gateway.http.post("/v1/embeddings", json={"model": MODEL, "input": "x" * 400})
    assert (response.json()["usage"]["total_tokens"], adjustments(response)) == (100, ["usage=estimated"])
    upstream.will(whole({"embeddings": [{"values": [1]}], "usageMetadata": {"promptTokenCount": 7}}))
    assert gateway.sdk.embeddings.create(model=MODEL, input="x").usage.prompt_tokens == 7


def test_wrong_number_of_vectors_is_an_error(gateway, upstream):
    upstream.will(whole({"embeddings": [{"values": [1]}]}))
    with pytest.raises(openai.InternalServerError, match="1 vectors for 2 inputs"):
        gateway.sdk.embeddings.create(model=MODEL, input=["a", "b"])


def test_openai_server_gets_the_request_as_it_is(gateway, upstream):
    reply = gateway.sdk.embeddings.create(model="local/bge", input=["a"], extra_body={"truncate": True})
    assert reply.data[0].embedding == vector_for("a", 4)
    assert upstream.body == {"model": "bge", "input": ["a"], "encoding_format": "base64", "truncate": True}
