"""Brings a snapshot of an earlier version up to the present one."""

from __future__ import annotations

from typing import Any

import numpy as np

from learner_core.learner import Snapshot
from learner_core.plus.kernels import layout
from learner_core.plus.kernels.trees import new_trees
from learner_core.plus.kernels.tuning import INTERCEPT_PRIOR

VERSION = 2


def upgraded(snapshot: Snapshot) -> Snapshot:
    if snapshot.version == 1:
        return _from_1(snapshot)
    if snapshot.version != VERSION:
        raise ValueError(
            f"this dcza-plus model has format version {snapshot.version}, and this release reads up to version "
            f"{VERSION}; run the release that wrote it, or a later one"
        )
    return snapshot


def _from_1(snapshot: Snapshot) -> Snapshot:
    """Version 1 had no windows, no counts of a category's values, no peaks, no calibration and no amplitude for all
    cells. No estimate changes."""
    old = snapshot.arrays
    trees = new_trees(len(old["trees"]))
    trees[:, : layout.WINDOWS] = old["trees"]
    records = np.concatenate([old["records"], np.repeat([[0.0], [1.0], [0.0]], old["records"].shape[1], axis=1)])
    shared = np.insert(old["shared"], [layout.ALL_WINS] * (layout.POSITIONS - layout.ALL_WINS), 0.0, axis=0)
    shared = np.insert(shared, layout.ALL_CELLS, 0.0, axis=0)
    shared[layout.ALL_WINS, layout.VALUE] = records[layout.WINS].sum()
    shared[layout.RECENT_PEAK, layout.VALUE] = shared[layout.CEILING, layout.VALUE]
    shared[layout.PRIOR_VARIANCE, layout.VALUE] = 2 * INTERCEPT_PRIOR  # about right, and soon replaced
    state = snapshot.state | {"features": [_feature_from_1(**feature) for feature in snapshot.state["features"]]}
    return Snapshot(VERSION, state, old | {"trees": trees, "records": records, "shared": shared})


def _feature_from_1(name: str, tree: int, values: list[str]) -> dict[str, Any]:
    if tree == layout.NO_TREE:
        return {"name": name, "category": {"values": values, "uses": [1] * len(values)}}
    return {"name": name, "tree": tree}
