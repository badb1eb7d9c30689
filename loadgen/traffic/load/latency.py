"""Percentiles of any number of waits, in bounded memory."""

from __future__ import annotations

import math
from collections import Counter

PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p999": 0.999, "max": 1.0}
_GROWTH = 1.01  # from one bucket to the next: about 2,500 buckets span a microsecond to a day
_SHORTEST_S = 1e-6


class Latency:
    def __init__(self) -> None:
        self.count = 0
        self._longest_s = 0.0
        self._buckets: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self.count += 1
        self._longest_s = max(self._longest_s, seconds)
        self._buckets[math.ceil(math.log(max(seconds, _SHORTEST_S), _GROWTH))] += 1

    def quantile_ms(self, share: float) -> float | None:
        """Never below the true value, and at most 1% above. None with no waits."""
        left = math.ceil(share * self.count)
        for bucket in sorted(self._buckets):
            left -= self._buckets[bucket]
            if left <= 0:
                return 1000 * min(_GROWTH**bucket, self._longest_s)
        return None

    def percentiles_ms(self) -> dict[str, float | None]:
        found = {name: self.quantile_ms(share) for name, share in PERCENTILES.items()}
        return {name: value and round(value, 3) for name, value in found.items()}
