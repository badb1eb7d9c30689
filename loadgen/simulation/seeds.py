"""One simulation under several seeds of the learners. The market stays the same."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, stdev

import numpy as np

from learner_core.setup import Floats, Indexes
from loadgen.simulation.rejection import mean_matches
from loadgen.simulation.result import Commissions, Result, Simulated

_CURVE_POINTS = 400
_VARYING = ("net_reward", "oracle_share", "forwarded_share", "regret", "estimated_regret")


@dataclass(frozen=True)
class Run:
    """One seed's result. The regrets are cumulative, and sampled at the row counts in `rows`."""

    seed: int
    result: Result
    rows: Indexes
    regret: Floats
    estimated_regret: Floats

    def figures(self) -> dict[str, float | None]:
        score, totals = self.result.score, (self.regret.item(-1), self.estimated_regret.item(-1))
        regrets = (None if math.isnan(total) else round(total, 6) for total in totals)  # a log has no oracle
        return dict(zip(_VARYING, (score.net_reward, score.oracle_share, score.forwarded_share, *regrets), strict=True))


@dataclass
class Runs:
    delay: int = 0
    solo: bool = False
    each: list[Run] = field(default_factory=list)

    def add(self, seed: int, found: Simulated) -> None:
        rows = np.unique(np.linspace(1, found.score.rows, _CURVE_POINTS).round().astype(np.int64))
        curves = (each.cumsum()[rows - 1] for each in (found.steps.regret, found.steps.estimated_regret))
        self.each.append(Run(seed, Result(found.score, found.accounts, found.seconds), rows, *curves))

    def means(self) -> dict[str, float | None]:
        return {name: round(fmean(values), 6) if values else None for name, values in self._values().items()}

    def spreads(self) -> dict[str, float | None]:
        """Sample standard deviations; None for one seed."""
        return {name: round(stdev(values), 6) if values[1:] else None for name, values in self._values().items()}

    def mean(self) -> Result:
        """Counts and money are rounded to whole rows and millionths."""
        results, means = [run.result for run in self.each], self.means()
        phases = sum((Counter(result.score.phases) for result in results), Counter[str]())
        score = replace(
            results[0].score,
            net_reward=means["net_reward"] or 0.0,
            oracle_share=means["oracle_share"],
            forwarded_share=means["forwarded_share"] or 0.0,
            phases={phase: round(count / len(results)) for phase, count in phases.most_common()},
            log=mean_matches([result.score.log for result in results if result.score.log]),
        )
        accounts = mean_accounts([result.accounts for result in results])
        return Result(score, accounts, fmean(result.seconds for result in results))

    def _values(self) -> dict[str, list[float]]:
        figures = [run.figures() for run in self.each]
        return {name: [value for own in figures if (value := own[name]) is not None] for name in _VARYING}


def mean_accounts(runs: Sequence[Mapping[str, Commissions]]) -> dict[str, Commissions]:
    return {name: _mean([accounts[name] for accounts in runs]) for name in runs[0]}


def _mean(accounts: Sequence[Commissions]) -> Commissions:
    paid, earned = sum(account.paid for account in accounts), sum(account.earned for account in accounts)
    return Commissions(*((2 * total + len(accounts)) // (2 * len(accounts)) for total in (paid, earned)))
