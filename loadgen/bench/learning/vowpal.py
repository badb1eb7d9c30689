"""Vowpal Wabbit's contextual bandit with SquareCB, crossing every feature with every item."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from learner_core.setup import Floats, Indexes
from loadgen.bench.learning.central import Central

DEFAULT = "default"
SETTINGS = {
    DEFAULT: "",
    "bins": "",
    "bins, gamma 100, rate 0.1": "--gamma_scale 100 -l 0.1",
    "bins, gamma 30, rate 0.02": "--gamma_scale 30 -l 0.02",
}
"""Each setting's extra flags. All but the default also bin each number, so that they can learn a curve."""

_FLAGS = "--cb_explore_adf --squarecb -q sa -b 22 --quiet"
_BINS = 8
_MIN_PROBABILITY = 1e-6


def vowpal(central: Central, setting: str) -> list[int]:
    """The item shown on each row."""
    from vowpalwabbit import Workspace

    # Features, values and items go by number, as users' text could break the input format.
    menus = [
        [f"|a i{item} |c {'away' if is_peer_item else 'home'}" for item, is_peer_item in enumerate(row)]
        for row in central.is_peer_item
    ]
    rng = np.random.default_rng(0)
    picks = []
    workspace = Workspace(f"{_FLAGS} {SETTINGS[setting]}")
    try:
        for row, words in enumerate(_visitors(central, bins=setting != DEFAULT)):
            home = row % len(menus)
            shared, actions = f"shared |s one {words}", list(menus[home])
            probabilities = np.array(workspace.predict([shared, *actions]))
            item = min(int(probabilities.cumsum().searchsorted(rng.random() * probabilities.sum())), len(actions) - 1)
            cost = central.price[home, item] - central.market.rewards.drawn(row, item)
            actions[item] = f"0:{cost}:{max(probabilities[item], _MIN_PROBABILITY)} {actions[item]}"
            workspace.learn([shared, *actions])
            picks.append(item)
    finally:
        workspace.finish()
    return picks


def _visitors(central: Central, bins: bool) -> Iterator[str]:
    columns: list[Iterator[str]] = []
    for number, feature in enumerate(central.market.features):
        if feature.kind == "category":
            columns.append(map(f"f{number}={{}}".format, central.codes(number).tolist()))
            continue
        columns.append(map(f"f{number}:{{:.3f}}".format, central.z_scores(number).tolist()))
        if bins:
            columns.append(map(f"b{number}={{}}".format, _bins(central.numbers(number)).tolist()))
    for _ in range(central.market.rows):
        yield " ".join(next(column) for column in columns)


def _bins(values: Floats) -> Indexes:
    """By rank, so about equally full. Equal values share their middle rank's bin."""
    ordered = np.sort(values)
    ranks = (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") - 1) // 2
    return np.asarray(ranks * _BINS // len(values), np.int64)
