import math
import random

from loadgen.traffic.load.latency import PERCENTILES, Latency


def test_percentiles_are_at_most_one_percent_above_the_true_ones():
    draw, latency = random.Random(1), Latency()
    waits = sorted(draw.lognormvariate(-5, 2) for _ in range(20_000))
    for wait in waits:
        latency.add(wait)
    for share in PERCENTILES.values():
        true = 1000 * waits[math.ceil(share * len(waits)) - 1]
        assert true <= latency.quantile_ms(share) <= true * 1.01


def test_no_waits_have_no_percentiles():
    assert set(Latency().percentiles_ms().values()) == {None}
