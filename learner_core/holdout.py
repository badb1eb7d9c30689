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
        own = among.copy()
        own[len(candidates.items) :] = False
        if not own.any():
            return [learners, np.zeros(len(among)), np.zeros(len(among))]
        best = _best_sellers(candidates.popularity, own)
        return [learners, best, scores.policy(own, slot).probability if candidates.peers else learners]

    def weights(self, arms: Sequence[Floats]) -> Floats:
        return arms[self._arm]

    def mixture(self, arms: Sequence[Floats]) -> Floats:
        mixed: Floats = np.dot(self._chances, arms)
        return mixed

    def drew(self, arms: Sequence[Floats], place: int) -> float:
        """Returns the probability of this draw over all arms, and updates their chances by Bayes's rule."""
        return self._update([arm.item(place) for arm in arms])

    def learner_drew(self, candidates: Candidates, among: Mask, place: int, probability: float) -> float:
        """The same without the arms' distributions, where there are no peers to tell the learner from `solo`."""
        if candidates.popularity is None:
            return self._update([probability, 1 / int(np.count_nonzero(among))])
        of_best = _best_sellers(candidates.popularity, among).item(place) if self._chances[1] else 0.0
        return self._update([probability, of_best, probability])

    def _update(self, by_arm: Sequence[float]) -> float:
        joint = [chance * each for chance, each in zip(self._chances, by_arm, strict=True)]
        total = sum(joint)
        self._chances = [each / total for each in joint]
        return total


def _best_sellers(popularity: Floats, own: Mask) -> Floats:
    best, popularity = np.zeros(len(own), np.bool_), np.where(own[: len(popularity)], popularity, -np.inf)
    best[: len(popularity)] = popularity == popularity.max()
    return _evenly(best)


def _evenly(among: Mask) -> Floats:
    return among / np.count_nonzero(among)
