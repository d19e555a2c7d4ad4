"""Translates Gemini's embedding requests into OpenAI's, and the vectors back."""

from itertools import groupby

from converters.adjustments import Adjustments
from converters.embeddings import require_one_each
from converters.errors import InvalidRequest
from converters.jsonio import Json, without_none


def translate_embed_requests(requests: list[Json], default_size: int | None, adjustments: Adjustments) -> list[Json]:
    """Returns an OpenAI body for each run of requests with one vector size, since a call takes only one."""
    inputs = []
    for request in requests:
        fields = request | request.get("embedContentConfig", {})
        adjustments.drop_others(fields, ("model", "content", "outputDimensionality", "embedContentConfig"))
        parts = request["content"].get("parts", [])
        if not parts or any("text" not in part for part in parts):
            raise InvalidRequest("This model embeds text only, and 'content' must hold some.", param="content")
        inputs.append((fields.get("outputDimensionality", default_size), "\n".join(part["text"] for part in parts)))
    return [
        without_none({"input": [text for _, text in run], "dimensions": size, "encoding_format": "float"})
        for size, run in groupby(inputs, key=lambda pair: pair[0])
    ]


def read_embeddings(reply: Json, sent: Json) -> list[Json]:
    """Returns the vectors of OpenAI's reply in Gemini's form, in the order of the inputs."""
    require_one_each(reply["data"], len(sent["input"]))
    return [{"values": item["embedding"]} for item in sorted(reply["data"], key=lambda item: item.get("index", 0))]
