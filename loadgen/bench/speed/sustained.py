"""What is measured of a server under a lasting load, on short lists and on a catalogue alike."""

from __future__ import annotations

import time
from pathlib import Path

from loadgen.bench.speed.figures import Latencies, PageCosts, Steady
from loadgen.bench.speed.flood import flood
from loadgen.bench.speed.pacer import pace
from loadgen.bench.speed.processes import ServerProcess
from loadgen.bench.speed.rig import redis_cpu_s
from loadgen.bench.speed.workload import Load
from loadgen.traffic.load.latency import Latency

ROUNDS = 3
WARM_UP_WINDOWS = 2
"""Feedback windows that are not measured. No event closes in the first, so the second has too many to close."""
WINDOWS = 3
LATENCY_WINDOWS = 12
"""In a shorter run, the p99 only shows whether Redis happened to rewrite its append-only file."""


def sustain(server: ServerProcess, load: Load, window_s: int) -> Steady:
    lag_s: list[float] = []
    flood([server], load, WARM_UP_WINDOWS * window_s)
    before, started = server.metrics()["outcomes_total"], time.monotonic()
    rate, _ = flood([server], load, WINDOWS * window_s, lambda: lag_s.append(server.lag_s()))
    return Steady(rate, (server.metrics()["outcomes_total"] - before) / (time.monotonic() - started), lag_s)


def latencies(server: ServerProcess, load: Load, rate: float, window_s: int, apart: bool = False) -> Latencies:
    pace(server, load, rate, window_s, apart=apart)
    seconds, before_s = (WINDOWS if apart else LATENCY_WINDOWS) * window_s, server.cpu_s()
    waits = pace(server, load, rate, seconds, apart=apart).visitors
    return Latencies(quantile_s(waits, 0.5), quantile_s(waits, 0.99), (server.cpu_s() - before_s) / (rate * seconds))


def page_costs(serving: ServerProcess, idle: ServerProcess, config: Path, load: Load, window_s: int) -> PageCosts:
    """From an empty node to an empty node, so that all of each page's closing and learning counts."""

    def spent() -> tuple[float, float, float, float]:
        for replica in (serving, idle):
            drain(replica)
        return idle.learned() / load.slots, serving.cpu_s(), idle.cpu_s(), redis_cpu_s(config)

    before = spent()
    flood([serving], load, (WARM_UP_WINDOWS + WINDOWS) * window_s)
    pages, *cpu_s = (after - earlier for after, earlier in zip(spent(), before, strict=True))
    return PageCosts(*(each / pages for each in cpu_s))


def drain(node: ServerProcess) -> None:
    while node.metrics()["open_events"] or node.lag_s():
        time.sleep(0.2)


def quantile_s(latency: Latency, share: float) -> float:
    return (latency.quantile_ms(share) or 0.0) / 1000
