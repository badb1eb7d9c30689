"""Run it as `python -m loadgen.bench.scale ITEMS`. It starts a node and a Redis of its own, on loopback. Linux only."""

from __future__ import annotations

import typer

from loadgen.bench.scale.peers import page_cost
from loadgen.bench.scale.trial import measure

USUAL_PEERS = 6


def main(items: int, growth: bool = True) -> None:
    """Measures a node with ITEMS, and a visitor for every 50. For the growth, also one with a tenth of both."""
    small = measure(items // 10) if growth else None
    large = measure(items)
    if small is None:
        return
    print("At ten times the items and visitors:")
    for name, job in large.jobs.items():
        print(f"  {name}: {job.cpu_s / small.jobs[name].cpu_s:.1f} times the CPU")
    for name, megabytes in large.memory_mb.items():
        print(f"  {name}: {megabytes / small.memory_mb[name]:.1f} times the memory")
    (few_s, few_bytes), (many_s, many_bytes) = page_cost(USUAL_PEERS), page_cost(10 * USUAL_PEERS)
    print(f"At ten times the peers: {many_s / few_s:.1f} times the CPU, {many_bytes / few_bytes:.1f} times the memory")


typer.run(main)
