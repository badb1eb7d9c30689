"""One cube's sample means for a request's candidates, and the policy that its phase gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from learner_core.learner import Policy
from learner_core.paper import phases
from learner_core.paper.phases import Quotas
from learner_core.position_bias import PositionBias
from learner_core.setup import Candidates, Floats, Mask


@dataclass(slots=True)
class CubeScores:
    scope: int
    candidates: Candidates
    plays: Floats
    mean: Floats
    spread: Floats
    under_trained: Mask
    quotas: Quotas
    position_bias: PositionBias

    def policy(self, among: Mask, slot: int = 0) -> Policy:
        keep = self.position_bias.of(slot) * self.candidates.keep
        net, own = self.mean * keep - self.candidates.price, len(self.candidates.items)
        phase, drawn = phases.choose(self.plays, self.under_trained, net, own, among, self.quotas.explore)
        return Policy(drawn / np.count_nonzero(drawn), net, self.spread * keep, phase)
