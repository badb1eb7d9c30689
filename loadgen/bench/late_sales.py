"""Measures what late sales cost on the market `sales`, and how referrers treat a seller that hides its sales.

Run it as `python -m loadgen.bench.late_sales`.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import typer

from learner_core.setup import Algorithm
from loadgen.markets.deal import deal
from loadgen.markets.market import Market, Matrix
from loadgen.markets.sales import SALE_ROWS, sales
from loadgen.simulation.result import Simulated
from loadgen.simulation.simulate import simulate

WINDOW = SALE_ROWS // 5
ALGORITHMS: tuple[Algorithm, ...] = ("dcza-plus", "dcza-rank")


def play(market: Market, algorithm: Algorithm, bids: bool, seed: int = 1) -> Simulated:
    return simulate(market, deal(market, algorithm, bids=bids), seed, delay=WINDOW)


def at_once(market: Market) -> Market:
    """Each sale is a plain reward at the window's end, and one that will be refunded is never told."""
    return replace(market, sales=None)


def untold(market: Market) -> Market:
    """Sales after the window earn as ever, and no learner hears of them."""
    assert market.sales
    reward = market.sales.reward * (market.sales.sold_after <= WINDOW)[:, None]
    return replace(market, sales=replace(market.sales, reward=reward))


def hiding(market: Market) -> Market:
    """From halfway, the last shop's checkout reports no sale to a visitor who was referred."""
    assert market.sales and isinstance(market.rewards, Matrix)
    rows, shops = np.arange(market.rows), sorted(market.owners)
    referred = (rows >= market.rows // 2) & (rows % len(shops) != len(shops) - 1)
    told = ~np.outer(referred, np.isin(market.items, market.owners[shops[-1]]))
    rewards = Matrix(market.rewards.mean * told, market.rewards.draw * told)
    return replace(market, rewards=rewards, sales=replace(market.sales, reward=market.sales.reward * told))


def sent_to_last(found: Simulated) -> list[float]:
    """The last shop's share of the other shops' visitors, in each sixth of the run."""
    nodes, owner = len(found.learners), found.steps.node
    is_sent = owner[np.arange(len(owner)) % nodes != nodes - 1] == nodes - 1
    return [float(sixth.mean()) for sixth in np.array_split(is_sent, 6)]


def measure(algorithm: Algorithm, bids: bool, rows: int, seed: int) -> str:
    market = sales(rows, seed=seed)
    markets = {"at once": at_once(market), "late": market, "untold": untold(market), "hiding": hiding(market)}
    runs = {name: play(each, algorithm, bids, seed) for name, each in markets.items()}
    shares = ", ".join(f"{name} {runs[name].score.oracle_share:.3f}" for name in ("at once", "late", "untold"))
    honest, hidden = (sent_to_last(runs[name])[-1] for name in ("late", "hiding"))
    return f"{algorithm}{' with bids' * bids}: {shares}; sent to an honest seller {honest:.1%}, to a hider {hidden:.1%}"


def main(rows: int = 60_000, seed: int = 1) -> None:
    """Prints shares of the oracle's net reward, and the traffic of the run's last sixth."""
    for algorithm, bids in itertools.product(ALGORITHMS, (False, True)):
        print(measure(algorithm, bids, rows, seed), flush=True)


if __name__ == "__main__":
    typer.run(main)
