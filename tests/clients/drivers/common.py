"""What the Python drivers share. Each is run as `DRIVER BASE_URL API TASK whole|streamed` and prints one JSON line."""

import asyncio
import json
import os
import sys
from typing import Literal

from pydantic import BaseModel

BASE_URL, API, TASK, MODE = sys.argv[1:]
STREAM = MODE == "streamed"
KEY = os.environ["GATEWAY_API_KEY"]
MODEL = "gemini-4-hydrogen"
PROMPT = "What is the weather in Zürich and in Oslo?"


class Place(BaseModel):
    city: str
    region: str | None


class Forecast(BaseModel):
    places: list[Place]
    sky: Literal["clear", "cloudy"]


def get_weather(city: str) -> str:
    """Gives the weather in a city."""
    return f"Sunny in {city}"


def report(main):
    """`main` adds each piece of streamed text to the list that it is given, and returns the final output."""
    pieces = []
    try:
        output = asyncio.run(main(pieces))
        result = {"output": output.model_dump() if isinstance(output, Forecast) else output}
    except Exception as error:
        result = {"error": f"{type(error).__name__}: {error}"}
    print(json.dumps(result | {"streamed": "".join(pieces)}))
