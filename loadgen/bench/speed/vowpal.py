"""Vowpal Wabbit's contextual bandit, through its Python binding."""

from __future__ import annotations

import random
from collections.abc import Sequence
from pathlib import Path

from loadgen.bench.speed.workload import Visitor

_FLAGS = "--cb_explore_adf --squarecb -q sa --quiet"


class Bandit:
    def __init__(self, items: Sequence[str], model: Path | None = None) -> None:
        from vowpalwabbit import Workspace

        self._workspace = Workspace(arg_list=[*_FLAGS.split(), *(["-i", str(model)] if model else [])])
        self._actions = [f"|a {item}" for item in items]
        self._numbers = range(len(items))

    def choose(self, visitor: Visitor) -> tuple[str, int, float]:
        """Returns the visitor as a line for `learn`, the item's number and its probability."""
        shared = "shared |s " + " ".join([f"{name}:{value}" for name, value in visitor.items()])
        probabilities = self._workspace.predict([shared, *self._actions])
        (item,) = random.choices(self._numbers, probabilities)
        return shared, item, probabilities[item]

    def learn(self, shared: str, item: int, probability: float, reward: float) -> None:
        actions = self._actions.copy()
        actions[item] = f"0:{-reward}:{probability} {actions[item]}"
        self._workspace.learn([shared, *actions])

    def save(self, model: Path) -> None:
        self._workspace.save(str(model))
