"""Turns the steps through a log into the value of each policy."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from learner_core.setup import Floats
from service.evaluation.estimates import Support, ValueInterval, Weights, doubly_robust, reward_bounds, self_normalised
from service.evaluation.walk import Step


@dataclass(frozen=True)
class Value:
    """A policy's net reward per row. An estimate is None if the log holds none of the policy's choices."""

    snips: ValueInterval | None
    doubly_robust: ValueInterval | None
    ips: float
    effective_rows: float
    mean_weight: float
    support: Support


class Trace(NamedTuple):
    """A policy's weight, and its doubly robust term, on each row."""

    weights: Floats
    terms: Floats


class Scores:
    """The per-row terms of each policy's value. It keeps nine numbers per row, however many choices there are."""

    def __init__(self, steps: Iterable[Step], choices: int) -> None:
        self._predicted, self._predicted_squares = np.zeros((2, choices))
        kept = array("d")
        for _, entry, choice, probability, predicted, leader in steps:
            kept.extend((choice, leader, entry.reward, entry.net, entry.propensity, predicted.item(choice)))
            kept.extend((probability.item(choice), probability.dot(predicted), predicted.item(leader)))
            self._predicted += predicted
            self._predicted_squares += predicted * predicted
        self._choice, self.leaders, self.rewards, self.net, self._propensity, self._logged_prediction, *rest = (
            np.array(kept).reshape(-1, 9).T
        )
        learner_probability, of_learner, of_leader = rest
        self.rows, self.bounds = len(self.net), reward_bounds(self.rewards, self.net)
        self.logged = Trace(np.ones(self.rows), self.net)
        self.learner = self._trace(learner_probability, of_learner)
        self.leader = self._trace(np.asarray(self._choice == self.leaders, np.float64), of_leader)

    def value(self, trace: Trace) -> Value:
        return self._value(trace.weights, self.net, float(trace.terms.sum()), float(np.square(trace.terms).sum()))

    def fixed(self, choice: int) -> Value:
        """The value of always making this choice. On rows that logged another, the term is the model's prediction."""
        rows = np.flatnonzero(self._choice == choice)
        weights, net, prediction = 1 / self._propensity[rows], self.net[rows], self._logged_prediction[rows]
        correction = weights * (net - prediction)
        total = self._predicted[choice] + correction.sum()
        squares = self._predicted_squares[choice] + (correction * (correction + 2 * prediction)).sum()
        return self._value(weights, net, float(total), float(squares))

    def _trace(self, learner_probability: Floats, predicted: Floats) -> Trace:
        weights = learner_probability / self._propensity
        return Trace(weights, predicted + weights * (self.net - self._logged_prediction))

    def _value(self, weights: Floats, net: Floats, total: float, squares: float) -> Value:
        sums = Weights.of(weights, self.rows)
        return Value(
            snips=self_normalised(weights, net, self.bounds, self.rows),
            doubly_robust=doubly_robust(total, squares, sums, self.bounds),
            ips=float((weights * net).sum()) / self.rows,
            effective_rows=sums.effective_rows,
            mean_weight=sums.mean,
            support=sums.support,
        )
