"""Plots DCZA's and CLUP's regret against time, beside the paper's exponent. Run by `scripts/plot-regret`."""

from __future__ import annotations

import argparse
from itertools import product
from pathlib import Path

import numpy as np

from learner_core.paper import practical_settings
from learner_core.setup import Algorithm, Feature, Floats, Item, Peer, Settings, Setup
from loadgen.simulation.simulate import SimulatedNetwork

ALGORITHMS: tuple[Algorithm, ...] = ("dcza", "clup")
ARRIVALS = {"uniform": (0.0, 1.0), "concentrated": (0.30, 0.31)}
"""The range of both features."""
CONSTANTS = ("paper", "init")

_FEATURES = (Feature("x", "number", 0.0, 1.0), Feature("y", "number", 0.0, 1.0))
_NODES, _ITEMS_A_NODE, _COMMISSION = 3, 2, 0.05
_PEAKS = np.array([(x, y) for x in (1 / 6, 1 / 2, 5 / 6) for y in (1 / 4, 3 / 4)])
_HIGHEST, _LOWEST, _STEEPNESS = 0.9, 0.1, 1.5
_MIN_REQUESTS, _FIRST_PLOTTED = 1000, 30

Curves = dict[tuple[Algorithm, str, str], Floats]
"""By algorithm, arrivals and constants."""


def exponent(algorithm: Algorithm, arrivals: str) -> float:
    """(2α + D) ÷ (3α + D) at α = 1. With one cube a level, Theorem 2 gives DCZA the same with D = 0."""
    features = 0 if (algorithm, arrivals) == ("dcza", "concentrated") else len(_FEATURES)
    return (2 + features) / (3 + features)


def regret(settings: Settings, arrivals: str, requests: int, seed: int) -> Floats:
    """After each request, the network's expected loss so far against each node's best net choice."""
    source = np.random.default_rng(seed)
    points, luck = source.uniform(*ARRIVALS[arrivals], (requests, len(_FEATURES))), source.random(requests)
    mean = np.maximum(_HIGHEST - _STEEPNESS * np.linalg.norm(points[:, None] - _PEAKS, axis=2), _LOWEST)
    homes, owners = np.arange(requests) % _NODES, np.arange(len(_PEAKS)) // _ITEMS_A_NODE
    net = mean - _COMMISSION * (homes[:, None] != owners)
    simulation, shown = SimulatedNetwork([_node(number, settings) for number in range(_NODES)], seed), []
    for row, (x, y) in enumerate(points.tolist()):
        home, context = str(row % _NODES), {"x": x, "y": y}
        (decision,) = simulation.decide(home, context).slots
        shown.append(int(decision.item))
        simulation.settle(home, decision, float(luck[row] < mean[row, shown[-1]]))
    return np.asarray(np.cumsum(net.max(axis=1) - net[np.arange(requests), shown]), np.float64)


def slope(curve: Floats) -> float:
    """On log scales, from a tenth of the run to its end."""
    return float(np.log10(curve[-1] / curve[len(curve) // 10 - 1]))


def measure(requests: int, seeds: int) -> Curves:
    curves: Curves = {}
    print("| algorithm | arrivals | constants | regret | slope | paper's exponent |\n|---|---|---|--:|--:|--:|")
    for algorithm, arrivals, constants in product(ALGORITHMS, ARRIVALS, CONSTANTS):
        papers = Settings(algorithm, horizon=requests // _NODES if algorithm == "clup" else None)
        settings = papers if constants == "paper" else practical_settings(algorithm, len(_FEATURES), requests)
        curve = np.mean([regret(settings, arrivals, requests, seed) for seed in range(1, seeds + 1)], axis=0)
        curves[algorithm, arrivals, constants] = curve
        figures = f"{curve[-1]:,.0f} | {slope(curve):.2f} | {exponent(algorithm, arrivals):.2f}"
        print(f"| `{algorithm}` | {arrivals} | {constants} | {figures} |", flush=True)
    return curves


def draw(curves: Curves, path: Path) -> None:
    from matplotlib.figure import Figure  # an optional extra

    figure = Figure(figsize=(9, 6.4), layout="constrained")
    panels = figure.subplots(len(ALGORITHMS), len(ARRIVALS), sharex=True, sharey=True)
    for axes, (algorithm, arrivals) in zip(panels.flat, product(ALGORITHMS, ARRIVALS), strict=True):
        papers, power = curves[algorithm, arrivals, "paper"], exponent(algorithm, arrivals)
        t = np.geomspace(_FIRST_PLOTTED, len(papers), 200).round().astype(int)
        for constants in CONSTANTS:
            curve = curves[algorithm, arrivals, constants]
            axes.loglog(t, curve[t - 1], label=f"{constants}'s constants: slope {slope(curve):.2f}")
        guide = papers[-1] * (t / t[-1]) ** power
        axes.loglog(t, guide, "--", color="grey", label=f"paper's exponent: {power:.2f}")
        axes.axvspan(t[-1] / 10, t[-1], color="0.94")
        axes.set(title=f"{algorithm.upper()}, {arrivals} arrivals", xlabel="requests", ylabel="regret")
        axes.label_outer()
        axes.legend(frameon=False, loc="upper left")
    figure.savefig(path, dpi=90)


def _node(number: int, settings: Settings) -> Setup:
    items = tuple(Item(str(number * _ITEMS_A_NODE + k)) for k in range(_ITEMS_A_NODE))
    peers = tuple(Peer(str(other), _COMMISSION) for other in range(_NODES) if other != number)
    return Setup(str(number), _FEATURES, items, peers, settings)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/plot-regret", description="Plots DCZA's and CLUP's regret against time.")
    parser.add_argument("--requests", type=int, default=100_000, help="in each run, over all nodes (%(default)s)")
    parser.add_argument("--seeds", type=int, default=1, help="runs to average (%(default)s)")
    parser.add_argument("--out", type=Path, default=Path("docs/paper-regret.png"), help="the image (%(default)s)")
    options = parser.parse_args()
    if options.requests < _MIN_REQUESTS or options.seeds < 1:
        parser.error(f"--requests must be at least {_MIN_REQUESTS}, and --seeds at least 1")
    if options.out.suffix != ".png" or not options.out.parent.is_dir():
        parser.error(f"--out {options.out}: name a .png file in a folder that exists")
    draw(measure(options.requests, options.seeds), options.out)


if __name__ == "__main__":
    main()
