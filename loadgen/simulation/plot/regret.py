"""Regret over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from learner_core.setup import Setup
from loadgen.markets.market import Market
from loadgen.simulation.score import Scorecard
from loadgen.simulation.seeds import Runs


def draw_regret(axes: Axes, market: Market, network: Sequence[Setup], runs: Runs) -> None:
    rows, regrets = runs.each[0].rows, np.array([run.regret for run in runs.each])
    estimated = np.mean([run.estimated_regret for run in runs.each], 0)
    tally = Scorecard(market, network).tally()
    axes.plot(rows, regrets.mean(0), color="C0", linewidth=2, label="true")
    if len(regrets) > 1:
        label = f"range of {len(regrets)} seeds"
        axes.fill_between(rows, regrets.min(0), regrets.max(0), color="C0", alpha=0.2, linewidth=0, label=label)
    axes.plot(rows, estimated, color="C0", linestyle=":", label="as the nodes estimate it")
    axes.plot(rows, (tally.oracle - tally.alone).cumsum()[rows - 1], "--", color="grey", label="alone, at best")
    axes.set(title="Regret", xlabel="visitors", ylabel="net reward forgone so far")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left")
