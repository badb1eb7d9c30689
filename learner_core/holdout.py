"""The share of requests that the learner does not fill, so that the report has something to compare it with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from learner_core.impression import Phase
from learner_core.learner import Scores
from learner_core.setup import Candidates, Floats, Mask


class Holdout:
    """One request's arm, and the chance of each arm given the slots so far.

    Over a short list the holdout draws evenly. That would prove nothing over a catalogue, so there half of it gets
    the own best sellers, and half the own ranking with no peers.
    """

    def __init__(self, share: float, draw: float, candidates: Candidates) -> None:
        is_split = candidates.popularity is not None
        self._chances = [1 - share, share / 2, share / 2] if is_split else [1 - share, share]
        self._arm = 0 if draw >= share else 2 if is_split and draw >= share / 2 else 1
        self.phase: Phase | None = (None, "holdout", "solo")[self._arm]

    def arms(self, candidates: Candidates, scores: Scores, learners: Floats, among: Mask, slot: int) -> list[Floats]:
        """Each arm's distribution, the learner's first. One that has nothing left to show is all zeros."""
        if candidates.popularity is None:
            return [learners, _evenly(among)]
        own, best = among.copy(), np.zeros(len(among), np.bool_)
        own[len(candidates.items) :] = False
        if not own.any():
            return [learners, np.zeros(len(among)), np.zeros(len(among))]
        popularity = np.where(own[: len(candidates.items)], candidates.popularity, -np.inf)
        best[: len(popularity)] = popularity == popularity.max()
        return [learners, _evenly(best), scores.policy(own, slot).probability if candidates.peers else learners]

    def weights(self, arms: Sequence[Floats]) -> Floats:
        return arms[self._arm]

    def mixture(self, arms: Sequence[Floats]) -> Floats:
        mixed: Floats = np.dot(self._chances, arms)
        return mixed

    def drew(self, arms: Sequence[Floats], place: int) -> float:
        """Returns the probability of this draw over all arms, and updates their chances by Bayes's rule."""
        joint = [chance * arm.item(place) for chance, arm in zip(self._chances, arms, strict=True)]
        self._chances = [each / sum(joint) for each in joint]
        return sum(joint)


def _evenly(among: Mask) -> Floats:
    return among / np.count_nonzero(among)
