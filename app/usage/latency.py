"""A histogram of durations. Its buckets are fixed, so counts from any replicas and periods can be added up."""

import math
from collections.abc import Mapping

# A bucket is 9% wide, so its middle is within 4.5% of all that it holds. Stored buckets depend on this number.
_BUCKETS_PER_DOUBLING = 8
_SHORTEST_SECONDS = 0.0001


def bucket_of(seconds: float) -> int:
    """Returns the number of the bucket that a duration falls in. Bucket 0 also holds anything shorter."""
    if seconds <= _SHORTEST_SECONDS:
        return 0
    return int(math.log2(seconds / _SHORTEST_SECONDS) * _BUCKETS_PER_DOUBLING)


def percentile_ms(counts: Mapping[int, int], percent: int) -> float | None:
    """Returns the milliseconds that this percentage of the durations did not exceed, or None if there are none."""
    rank = sum(counts.values()) * percent / 100
    seen = 0
    for bucket in sorted(counts):
        seen += counts[bucket]
        if seen >= rank:
            middle = _SHORTEST_SECONDS * 2 ** ((bucket + 0.5) / _BUCKETS_PER_DOUBLING)
            return round(middle * 1000, 3)
    return None
