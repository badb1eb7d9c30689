"""The Distributed Context Zooming Algorithm: cubes are halved along every feature where traffic is."""

from __future__ import annotations

import math

from learner_core.impression import MAX_SCOPE
from learner_core.paper.base import PaperLearner
from learner_core.paper.cubes import ACTIVE, ARRIVALS, ROLE, SPLIT
from learner_core.paper.space import Point

_MAX_DOUBLINGS = 512  # beyond any count, and short of overflow


class Dcza(PaperLearner):
    """In a level-l cube, D1 = D3 = 2^(2αl) log t and D2 = F_max D1. It splits after 2^(ρl) own arrivals."""

    algorithm = "dcza"

    def _control(self, slices: int) -> float:
        return _power(slices, 2 * self.setup.settings.alpha) * math.log(max(self._learned, 1))

    def finer(self, slices: int) -> int:
        return 2 * slices

    def _repartition(self, point: Point, slices: int, row: int) -> None:
        settings, headers = self.setup.settings, self.cubes.headers[row]
        rho = 3 * settings.alpha if settings.rho is None else settings.rho
        due = headers[ROLE] == ACTIVE and headers[ARRIVALS] >= settings.split_scale * _power(slices, rho)
        # With no features a split would only forget.
        if due and self.setup.features and slices < MAX_SCOPE and self.cubes.has_room():
            headers[ROLE] = SPLIT
            self._open_cell(point)


def _power(slices: int, exponent: float) -> float:
    return math.pow(2.0, min(math.log2(slices) * exponent, _MAX_DOUBLINGS))
