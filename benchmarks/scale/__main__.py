"""Measures many open streams, tenfold and very large requests, files and the history. Fails if a bound is passed."""

import argparse
import gc
import tempfile
from pathlib import Path

import uvloop

from benchmarks.harness.launch import start_upstream
from benchmarks.harness.markdown import machine
from benchmarks.harness.process import prepare_to_spawn
from benchmarks.scale import files, growth, history, large, streams

PARTS = ("streams", "growth", "large", "files", "history")


async def run(arguments: argparse.Namespace, scratch: Path) -> bool:
    all_hold = True
    with start_upstream(scratch / "upstream") as upstream:
        await upstream.listening()
        parts = {
            "streams": lambda: streams.measure(upstream, arguments.streams),
            "growth": lambda: growth.measure(upstream),
            "large": lambda: large.measure(upstream, scratch, arguments.large),
            "files": lambda: files.measure(upstream, scratch),
            "history": lambda: history.measure(upstream, scratch, arguments.history),
        }
        for name in arguments.parts:
            finding = await parts[name]()
            print(finding.report, flush=True)
            all_hold &= finding.holds
    return all_hold


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--streams", type=int, default=10_000)
    parser.add_argument("--history", type=int, default=1_000_000, metavar="REQUESTS")
    parser.add_argument("--large", nargs="+", choices=large.REQUESTS, default=list(large.REQUESTS))
    arguments = parser.parse_args()
    if arguments.streams < 1:
        parser.error("--streams must be positive")

    if arguments.history < 1000:
        parser.error("--history must be at least 1000")

    prepare_to_spawn()
    gc.disable()  # a pause in this process would read as a delay in the gateway
    print(f"{machine()}.\n")
    with tempfile.TemporaryDirectory(prefix="scale-") as scratch:
        if not uvloop.run(run(arguments, Path(scratch))):
            raise SystemExit("A bound was passed.")


if __name__ == "__main__":
    main()
