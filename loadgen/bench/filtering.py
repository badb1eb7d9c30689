"""Measures what rules add to choosing a page of 10 with `dcza-rank`, in process.

Run it as `python -m loadgen.bench.filtering [ITEMS]`. The kinds take turns, so their ratios hold on a busy machine.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable

import typer

from learner_core.algorithms import warm_up
from learner_core.conditions import Condition
from learner_core.field_index import FieldIndex
from learner_core.request import own_page, recommend
from learner_core.rules import PageRules, Rules
from learner_core.sampler import Sampler
from learner_core.visit import Visit
from loadgen.bench.choosing import PAGES_A_ROUND, ROUNDS, taught
from service.learning.steps import finish


def main(items: int = typer.Argument(100_000)) -> None:
    """Every five items have a brand, and each has its own price."""
    warm_up("dcza-rank")
    (learner, records), sampler = taught(items), Sampler(0)
    fields = FieldIndex([str(n) for n in range(items)], lambda id: ((), {"brand": int(id) // 5, "price": int(id)}))
    finish(fields.refresh([("brand", False), ("price", True)]))

    def require(condition: Condition) -> Rules:
        return Rules(page=PageRules(learner.setup.name, fields, (condition,)))

    kinds: dict[str, Callable[[int], Rules | None]] = {
        "no rule": lambda n: None,
        "a brand of 5 items": lambda n: require(Condition("brand", frozenset({str(n)}))),
        "a range of 5 prices": lambda n: require(Condition("price", None, n, n + 4)),
        "half of the prices, the same each time": lambda n: require(Condition("price", None, items / 2)),
        "half of the prices, another each time": lambda n: require(Condition("price", None, items / 2 + n)),
        "distinct brands": lambda n: Rules(page=PageRules(learner.setup.name, fields, distinct=("brand",))),
    }
    spent, filled = {kind: list[float]() for kind in kinds}, dict.fromkeys(kinds, 0)
    for start in range(0, ROUNDS * PAGES_A_ROUND, PAGES_A_ROUND):
        for kind, rules in kinds.items():
            started = time.process_time()
            for n in range(start, start + PAGES_A_ROUND):
                filled[kind] += len(
                    own_page(recommend(learner, {}, sampler, 10, rules(n), (), Visit(records[n]))).slots
                )
            spent[kind].append(time.process_time() - started)
    for kind, times in spent.items():
        ratio = statistics.median(times) / statistics.median(spent["no rule"])
        print(f"{kind}: {filled[kind] / ROUNDS / PAGES_A_ROUND:.1f} items, at {ratio:.2f} times the CPU")


if __name__ == "__main__":
    typer.run(main)
