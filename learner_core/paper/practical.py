"""Settings under which the paper's algorithms reach their exploit phase within an ordinary amount of traffic.

Both aim at the finest partition that the traffic can fill, and try each choice there about √(requests a cell) ÷ 4
times. The constants were tuned together, for three nodes, on nine simulated markets of 2 to 4 features and 4,000 to
100,000 requests and on the shuttle, magic and pendigits tables.
"""

from __future__ import annotations

import math
from dataclasses import replace

from learner_core.paper.clup import grid_size
from learner_core.setup import Algorithm, Feature, Settings

_USUAL_ROWS = 100_000
_DCZA_ROWS_A_CELL = 200
_CLUP_ROWS_A_CELL = 400
_TRIES_FACTOR = 0.25
_MIN_TRIES = 2
_DCZA_STAY = 1000  # arrivals before a cube of the level aimed at splits; the levels above it pass quickly
_PAPERS_RHO = 3.0
_MAX_HORIZON = 10**9


def practical_settings(algorithm: Algorithm, features: int, rows: int | None) -> Settings:
    """`rows` is the number of requests expected in the whole network, or None where that is not known."""
    rows = max(rows or _USUAL_ROWS, _CLUP_ROWS_A_CELL)
    t = rows / 2  # about what each of three nodes learns, its callers' outcomes included
    if algorithm == "dcza":
        level = _slices(features, rows, _DCZA_ROWS_A_CELL).bit_length() - 1
        scale = _tries(features, rows, 2**level) / (4**level * math.log(t))
        rho = max(math.log2(_DCZA_STAY) / level, _PAPERS_RHO)
        return Settings(algorithm, rho=_rounded(rho), explore_scale=_rounded(scale))
    if algorithm == "clup":
        horizon = min(_slices(features, rows, _CLUP_ROWS_A_CELL) ** (3 + features), _MAX_HORIZON)
        scale = _tries(features, rows, grid_size(horizon, 1.0, features)) / (t ** (2 / (3 + features)) * math.log(t))
        return Settings(algorithm, horizon=horizon, explore_scale=_rounded(scale))
    return Settings(algorithm)


def _slices(features: int, rows: int, rows_a_cell: int) -> int:
    """At least 2, and no finer than the paper's own grid."""
    filled = int(math.pow(rows / rows_a_cell, 1 / max(features, 1)))
    return max(min(filled, grid_size(rows, 1.0, features)), 2)


def _tries(features: int, rows: int, slices: int) -> float:
    return max(_TRIES_FACTOR * math.sqrt(rows / slices**features), _MIN_TRIES)


def _rounded(number: float) -> float:
    return float(f"{number:.2g}")


def features_for(algorithm: Algorithm, features: tuple[Feature, ...]) -> tuple[Feature, ...]:
    """Only the paper's algorithms need to be told ranges and values."""
    return features if Settings(algorithm).needs_ranges else tuple(Feature(f.name, f.kind) for f in features)


def settings_for(algorithm: Algorithm, features: int, rows: int, highest_reward: float) -> Settings:
    return replace(practical_settings(algorithm, features, rows), max_reward=max(highest_reward, 1.0))
