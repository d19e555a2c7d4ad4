"""The ratios that the gateway is held to, and the ones it aims for."""

from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.compare.peers import NAMES, OURS
from benchmarks.compare.results import STARTUP, Results
from benchmarks.harness.markdown import figure, verdict

BEST = "best peer"
MEMORY_AIM_MB = 70
HEADER = ("Figure", "Against", "Theirs ÷ ours", "Target", "Kind", "Reached")


@dataclass(frozen=True)
class Target:
    load: str
    rival: str
    ratio: float  # the least that the rival's figure divided by ours may be
    kind: str
    metric: str = "cpu"


TARGETS = (
    Target("small", "litellm", 15, "must"),
    Target("small", "portkey", 1, "must"),
    Target("small", "ferrogw", 0.5, "aim"),
    Target("agent", BEST, 1, "must"),
    Target("agent", BEST, 2, "aim"),
    Target("signed", BEST, 1, "must"),
    Target("signed", BEST, 2, "aim"),
    Target("stream", "litellm", 15, "must"),
    Target("stream", "portkey", 1, "must"),
    Target("stream", "ferrogw", 1, "aim"),
    Target("embed", BEST, 2, "must"),
    Target("embed", BEST, 4, "aim"),
    Target(STARTUP, "litellm", 8, "must", "seconds"),
    Target(STARTUP, "portkey", 1, "aim", "seconds"),
    Target(STARTUP, "litellm", 4, "must", "memory"),
)
_LABELS = {"seconds": "start to first answer", "memory": "memory"}


def rows(results: Results) -> Iterator[tuple[str, ...]]:
    """One row for each target whose two sides were both in the run."""
    for target in TARGETS:
        figures = {
            gateway: cell.median(target.metric)
            for (load, gateway), cell in results.cells.items()
            if load == target.load and cell.comparable
        }
        rivals = [gateway for gateway in figures if gateway != OURS and target.rival in (gateway, BEST)]
        if OURS not in figures or not rivals:
            continue
        rival = min(rivals, key=figures.__getitem__)
        ratio = figures[rival] / figures[OURS]
        label = _LABELS.get(target.metric, f"{target.load}, CPU")
        against = NAMES[rival] + (f" ({BEST})" if target.rival == BEST else "")
        yield label, against, figure(ratio), f"≥ {target.ratio:g}", target.kind, verdict(ratio >= target.ratio)
    memory = results.cells[STARTUP, OURS].median("memory")
    yield "memory", "", "", f"≤ {MEMORY_AIM_MB} MB", "aim", verdict(memory <= MEMORY_AIM_MB)
