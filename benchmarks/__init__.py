"""Measurements against loopback upstreams, on Linux: `python -m benchmarks.compare`, `.scale` or `.soak`."""
