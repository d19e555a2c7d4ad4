"""Whether time and memory grow in line with the size of a history, a schema and a batch."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.harness import bodies
from benchmarks.harness.gemini import Json
from benchmarks.harness.markdown import figure, table, verdict
from benchmarks.harness.process import MB, Service
from benchmarks.harness.replies import Check, has_vectors, require, says
from benchmarks.scale.stage import Finding, fresh_gateway

FACTOR = 10
TOLERATED = 15  # leaves room for noise and cache misses, and none for quadratic work, which would give 100
MEMORY_FLOOR = MB  # less than this disappears into what the allocator already holds
REQUESTS = 15


@dataclass(frozen=True)
class Shape:
    name: str
    unit: str
    usual: int
    path: str
    body: Callable[[int, int], bytes]  # from the size and the request's number
    check: Callable[[int], Check]


def _schema_request(properties: int, number: int) -> bytes:
    """Each request has its own property names, or the cache of translated tools would do the work."""
    place = {"type": "object", "properties": {"lake": {"type": "string"}, "depth": {"type": "number"}}}
    kinds: list[Json] = [
        {"type": "string", "enum": ["north", "south"], "description": "Which shore to start from."},
        {"anyOf": [{"type": "integer", "minimum": 0}, {"type": "null"}], "default": None},
        {"type": "array", "items": {"$ref": "#/$defs/Place"}},
        {"type": "object", "properties": {"kind": {"const": "survey"}}, "additionalProperties": False},
    ]
    fields = {f"field_{number}_{index}": kinds[index % len(kinds)] for index in range(properties)}
    schema = {"type": "object", "properties": fields, "required": list(fields), "$defs": {"Place": place}}
    return bodies.chat("Say hello.", tools=[bodies.tool("survey", schema)])


SHAPES = (
    Shape(
        "history",
        "tool turns",
        bodies.TURNS,
        bodies.CHAT,
        lambda turns, _: bodies.agent(bodies.foreign_ids(turns)),
        lambda turns: says(bodies.receipt(tools=bodies.TOOLS, results=turns)),
    ),
    Shape("schema", "properties", 200, bodies.CHAT, _schema_request, lambda _: says(bodies.receipt(tools=1))),
    Shape("batch", "vectors", bodies.BATCH, bodies.EMBEDDINGS, lambda count, _: bodies.embed(count), has_vectors),
)


async def measure(upstream: Service) -> Finding:
    rows, all_hold = [], True
    for shape in SHAPES:
        cpu, memory = await _cost(upstream, shape, shape.usual)
        large_cpu, large_memory = await _cost(upstream, shape, shape.usual * FACTOR)
        holds = large_cpu <= TOLERATED * cpu and large_memory <= TOLERATED * max(memory, MEMORY_FLOOR)
        all_hold &= holds
        rows.append(
            [
                shape.name,
                f"{shape.usual:,} → {shape.usual * FACTOR:,} {shape.unit}",
                f"{figure(cpu * 1000)} → {figure(large_cpu * 1000)}",
                figure(large_cpu / cpu),
                f"{figure(memory / MB)} → {figure(large_memory / MB)}",
                verdict(holds),
            ]
        )
    header = ["Request", "Size", "CPU, ms", "CPU ratio", "Peak memory added, MB", f"Both within {TOLERATED} times"]
    return Finding(table("Ten times the usual size", header, rows), all_hold)


async def _cost(upstream: Service, shape: Shape, size: int) -> tuple[float, int]:
    """The median CPU seconds of a request, and the most memory that any took."""
    seconds = []
    async with fresh_gateway(upstream) as stage:
        for number in range(REQUESTS):
            before = stage.gateway.cpu_seconds()
            require(await stage.client.send(shape.path, shape.body(size, number)), shape.check(size))
            seconds.append(stage.gateway.cpu_seconds() - before)
        return statistics.median(seconds), stage.peak_growth()
