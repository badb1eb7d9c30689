"""Contextual Learning with Uniform Partition: one grid, sized for a horizon."""

from __future__ import annotations

import math

from learner_core.impression import MAX_SCOPE
from learner_core.learner import Snapshot
from learner_core.paper.base import PaperLearner
from learner_core.paper.cubes import ROLE, ROOT, SPLIT, Cubes
from learner_core.paper.space import Point
from learner_core.setup import Setup

_ROUNDING = 1e-12  # 3125^(1/5) comes out a little above 5


class Clup(PaperLearner):
    """D1 = D3 = t^(2α ÷ (3α + D)) log t and D2 = F_max D1, on a grid of ⌈T^(1 ÷ (3α + D))⌉ slices a side.

    With no horizon T it uses the doubling trick: round τ = 1, 2, … starts afresh, with T = 2^τ, and lasts T outcomes.
    """

    algorithm = "clup"

    def __init__(self, setup: Setup, snapshot: Snapshot | None = None) -> None:
        super().__init__(setup, snapshot)
        self._lay_grid()

    def keeps_learning(self, setup: Setup) -> bool:
        old, new = self.setup.settings, setup.settings
        if old.horizon is None or new.horizon is None:
            same_grids = (old.horizon, old.alpha) == (new.horizon, new.alpha)
        else:
            same_grids = grid_size(new.horizon, new.alpha, len(setup.features)) == self._grid
        return same_grids and super().keeps_learning(setup)

    def _control(self, slices: int) -> float:
        alpha, t = self.setup.settings.alpha, max(self._round()[1], 1)
        return math.pow(t, 2 / (3 + len(self.setup.features) / alpha)) * math.log(t)

    def finer(self, slices: int) -> int:
        return self._grid

    def _repartition(self, point: Point, slices: int, row: int) -> None:
        if self._round()[1] == 0:
            self.cubes = Cubes(self.setup)
            self._lay_grid()

    def _round(self) -> tuple[int, int]:
        """The horizon T in force, and the time t within it."""
        if self.setup.settings.horizon is not None:
            return self.setup.settings.horizon, self._learned
        horizon = 1 << ((self._learned + 2).bit_length() - 1)
        return horizon, self._learned + 2 - horizon

    def _lay_grid(self) -> None:
        self._grid = grid_size(self._round()[0], self.setup.settings.alpha, len(self.setup.features))
        if self._grid > 1:
            self.cubes.headers[ROOT, ROLE] = SPLIT


def grid_size(horizon: int, alpha: float, features: int) -> int:
    """The paper's m_T."""
    if not features:
        return 1
    doublings = min(math.log2(max(horizon, 1)) / (3 * alpha + features), math.log2(MAX_SCOPE))
    return min(math.ceil(math.pow(2.0, doublings) * (1 - _ROUNDING)), MAX_SCOPE)
