"""The demo's structured replies satisfy the models that clients parse them with."""

import datetime
import enum
import uuid
from typing import Annotated, Literal

import pytest
from pydantic import BaseModel, Field, TypeAdapter

from converters.errors import UpstreamRefusal
from providers.base import Connection, Timeouts
from providers.demo.samples import sample
from providers.factory import demo_provider


class Shore(enum.Enum):
    NORTH = "north"


class Lake(BaseModel):
    shore: Shore
    feeds: "Lake | None"
    inlets: list["Lake"]


class Survey(BaseModel):
    first: Lake
    second: Lake


async def generate(config):
    provider = demo_provider(Connection("demo", None, Timeouts(1, 1)))
    body = {"contents": [{"parts": [{"text": "hi"}]}], "generationConfig": {"responseMimeType": "application/json"}}
    body["generationConfig"] |= config
    reply = await provider.call("generate", "gemini-4-hydrogen", body, "key")
    return reply["candidates"][0]["content"]["parts"][0]["text"]


@pytest.mark.parametrize(
    "shape",
    [
        Survey,
        Literal["only"],
        tuple[int, str, bool, None],
        tuple[datetime.date, datetime.datetime, datetime.time, datetime.timedelta, uuid.UUID],
        Annotated[int, Field(ge=18)],
        Annotated[int, Field(lt=0)],
        Annotated[float, Field(gt=0, lt=1)],
        Annotated[str, Field(min_length=20)],
        Annotated[str, Field(max_length=2)],
        Annotated[list[Shore], Field(min_length=2)],
    ],
    ids=str,
)
def test_sample_fits_its_schema(shape):
    adapter = TypeAdapter(shape)
    value = sample(adapter.json_schema())
    assert adapter.dump_python(adapter.validate_python(value), mode="json") == value


async def test_proto_schema_is_followed():
    schema = {"type": "OBJECT", "properties": {"city": {"type": "STRING"}}}
    assert await generate({"responseSchema": schema}) == '{"city":"simulated"}'


async def test_schema_that_asks_for_too_much_is_refused():
    with pytest.raises(UpstreamRefusal):
        await generate({"responseJsonSchema": {"type": "array", "minItems": 10**12}})
