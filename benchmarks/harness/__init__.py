"""What the three benchmarks share: processes, a canned upstream, request bodies, traffic and reply readers."""
