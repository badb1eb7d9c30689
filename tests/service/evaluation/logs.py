"""Logs of a world whose click rates are known."""

import csv

import numpy as np

from learner_core.setup import Feature
from service.evaluation import gather
from service.tables import Logged, read_log

ITEMS = "abc"


def rates(x, scale=1.0):
    """For each of ITEMS. The first two tie on average, so the best in hindsight is the luckier one."""
    return scale * np.array([0.1 + 0.5 * x, 0.6 - 0.5 * x, 0.25 + 0 * x]).T


def evenly(x):
    return np.full((len(x), 3), 1 / 3)


def skewed(x):
    """It favours the wrong item, so an item's plain mean is far from its value."""
    return np.array([0.7 - 0.6 * x, 0.1 + 0.6 * x, 0.2 + 0 * x]).T


def draw(seed, rows, policy=skewed, scale=1.0):
    rng = np.random.default_rng(seed)
    x, every = rng.random(rows), np.arange(rows)
    chances = policy(x)
    shown = (rng.random((rows, 1)) > chances.cumsum(1)).sum(1)
    clicks = rng.random(rows) < rates(x, scale)[every, shown]
    columns = x.tolist(), shown.tolist(), clicks.tolist(), chances[every, shown].tolist()
    return [{"x": x, "item": ITEMS[k], "reward": int(r), "propensity": p} for x, k, r, p in zip(*columns, strict=True)]


def write(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def saved(folder, rows, **options):
    return gather(read_log(write(folder / "log.csv", rows)), **options)


class InMemory:
    """A table that skips the file, for tests that need hundreds."""

    name, features, notes = "log", (Feature("x", "number", 0.0, 1.0),), ()
    certain, time_ranks = frozenset(), None

    def __init__(self, rows):
        self.rows, self._rows = len(rows), rows

    def records(self):
        for number, row in enumerate(self._rows):
            yield Logged(number, {"x": row["x"]}, row["item"], float(row["reward"]), row["propensity"], {})
