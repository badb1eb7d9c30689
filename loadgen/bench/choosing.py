"""Measures what choosing a page of 10 costs `dcza-rank`, in process, at several sizes of catalogue.

Run it as `python -m loadgen.bench.choosing [ITEMS...]`. The sizes take turns, so their ratios hold on a busy machine.
"""

from __future__ import annotations

import contextlib
import random
import statistics
import sys
import time
from collections.abc import Sequence

from learner_core.algorithms import warm_up
from learner_core.rank import DczaRank
from learner_core.request import recommend
from learner_core.sampler import Sampler
from learner_core.setup import Item, Settings, Setup
from learner_core.visit import Interaction, Visit

SIZES = (10_000, 100_000, 1_000_000)
VISITORS, INTERACTIONS_EACH, ROUNDS, PAGES_A_ROUND = 5000, 30, 10, 300


def taught(size: int) -> tuple[DczaRank, list[list[str]]]:
    """A learner, and its visitors' records. Words and items are used with Zipf's frequencies."""
    rng, learner = random.Random(0), DczaRank(Setup(settings=Settings("dcza-rank")))
    for number in range(size):
        title = " ".join(f"word{int(20_000 ** rng.random())}" for _ in range(6))
        kinds = ("brand", (str(rng.randrange(2000)),)), ("category", (str(rng.randrange(300)),))
        learner.stage([Item(str(number), features=(("title", title), *kinds, ("price", rng.uniform(1, 200) // 1)))])
    learner.commit()
    records: list[list[str]] = [[] for _ in range(VISITORS)]
    for record in records * INTERACTIONS_EACH:
        id = str(int(size ** rng.random()) * 7919 % size)
        learner.observe(Interaction.after(record, id))
        record.append(id)
    return learner, records


def page_seconds(sizes: Sequence[int]) -> dict[int, float]:
    """The median, over the rounds, of a page's CPU time."""
    warm_up("dcza-rank")
    learners, sampler = {size: taught(size) for size in sizes}, Sampler(0)
    spent: dict[int, list[float]] = {size: [] for size in sizes}
    for start in range(0, ROUNDS * PAGES_A_ROUND, PAGES_A_ROUND):
        for size, (learner, records) in learners.items():
            started = time.process_time()
            for record in records[start : start + PAGES_A_ROUND]:
                with contextlib.suppress(StopIteration):
                    next(recommend(learner, {}, sampler, 10, visit=Visit(record)))
            spent[size].append((time.process_time() - started) / PAGES_A_ROUND)
    return {size: statistics.median(times) for size, times in spent.items()}


if __name__ == "__main__":
    found = page_seconds([int(word) for word in sys.argv[1:]] or SIZES)
    for items, seconds in found.items():
        print(f"{items:>9,} items: {seconds * 1e6:.0f} µs, {seconds / found[min(found)]:.2f} times the smallest's")
