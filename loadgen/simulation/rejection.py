"""Scores a network by rejection replay of a log: a row counts only if the network chose the logged item."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from statistics import fmean

import numpy as np

from learner_core.setup import Floats, Indexes
from loadgen.markets.market import LoggedRewards
from service.evaluation.estimates import RewardBounds, Support, ValueInterval, Weights, reward_bounds, self_normalised

METHOD = "rejection replay"


@dataclass(frozen=True)
class Matches:
    matched_rows: int
    matched_net_reward: float
    snips: ValueInterval | None
    """The net reward per row, by self-normalised inverse propensity scoring. None if no row matched."""
    logging_policy: float
    effective_rows: float
    mean_weight: float
    support: Support

    def total(self, rows: int) -> float:
        return self.snips.value * rows if self.snips else 0.0


def weigh_matches(log: LoggedRewards, item: Indexes, reward: Floats, net: Floats) -> Matches:
    """The arrays say what each played row was shown, and what a match earned."""
    rows = len(item)
    matched = (item >= 0) & (item == log.item[:rows])
    weights = matched / log.propensity[:rows]
    sums, bounds = Weights.of(weights), reward_bounds(reward, net)
    return Matches(
        matched_rows=int(matched.sum()),
        matched_net_reward=round(float(net[matched].sum()), 6),
        snips=self_normalised(weights, net, RewardBounds(bounds.low, max(bounds.high, log.highest()))),
        logging_policy=float(log.net[:rows].mean()),
        effective_rows=sums.effective_rows,
        mean_weight=sums.mean,
        support=sums.support,
    )


def mean_matches(runs: Sequence[Matches]) -> Matches | None:
    """Averages the seeds' results. The bounds are averaged, not narrowed, as all seeds use the same rows."""
    if not runs:
        return None
    intervals = [astuple(run.snips) for run in runs if run.snips]
    return Matches(
        matched_rows=round(fmean(run.matched_rows for run in runs)),
        matched_net_reward=round(fmean(run.matched_net_reward for run in runs), 6),
        snips=ValueInterval(*np.mean(intervals, 0).tolist()) if intervals else None,
        logging_policy=runs[0].logging_policy,
        effective_rows=fmean(run.effective_rows for run in runs),
        mean_weight=fmean(run.mean_weight for run in runs),
        support=next((run.support for run in runs if run.support != "covered"), "covered"),
    )
