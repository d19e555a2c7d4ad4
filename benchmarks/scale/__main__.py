"""Measures many open streams, tenfold requests and a large upload. Exits non-zero if a bound is passed."""

import argparse
import gc
import tempfile
from pathlib import Path

import uvloop

from benchmarks.harness.launch import start_upstream
from benchmarks.harness.markdown import machine
from benchmarks.harness.process import prepare_to_spawn
from benchmarks.scale import growth, streams, upload

PARTS = ("streams", "growth", "upload")


async def run(arguments: argparse.Namespace, scratch: Path) -> bool:
    all_hold = True
    with start_upstream(scratch / "upstream") as upstream:
        await upstream.listening()
        parts = {
            "streams": lambda: streams.measure(upstream, arguments.streams),
            "growth": lambda: growth.measure(upstream),
            "upload": lambda: upload.measure(upstream, scratch, arguments.upload_mb),
        }
        for name in arguments.parts:
            finding = await parts[name]()
            print(finding.report, flush=True)
            all_hold &= finding.holds
    return all_hold


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--streams", type=int, default=2000)
    parser.add_argument("--upload-mb", type=int, default=50, help="the size of the image as base64")
    arguments = parser.parse_args()
    if min(arguments.streams, arguments.upload_mb) < 1:
        parser.error("--streams and --upload-mb must be positive")

    prepare_to_spawn()
    gc.disable()  # a pause in this process would read as a delay in the gateway
    print(f"{machine()}.\n")
    with tempfile.TemporaryDirectory(prefix="scale-") as scratch:
        if not uvloop.run(run(arguments, Path(scratch))):
            raise SystemExit("A bound was passed.")


if __name__ == "__main__":
    main()
