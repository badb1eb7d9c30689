"""What outcomes have taught: the weights of signals, items, terms and cells. `kernels/layout.py` has the arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from learner_core import softmax
from learner_core.context import Context
from learner_core.large import copy_of
from learner_core.learner import Snapshot
from learner_core.placement_effects import PlacementEffects
from learner_core.rank import placed
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels import ranking, signals
from learner_core.rank.kernels.cells import index_cells
from learner_core.rank.kernels.layout import Ints, Ranker, Rows, Singles
from learner_core.rank.kernels.revising import revise
from learner_core.rank.kernels.tuning import CELL_TERMS
from learner_core.rank.model import RankArrays, grown
from learner_core.setup import Floats, Mask, Settings
from learner_core.vetting import DEVIATIONS, ENOUGH_OUTCOMES, ENOUGH_WINS, Expectation

VERSION = 1
CELL_BYTES = 64
"""Its key and values, and up to four buckets."""
PEERS_SHARE = 0.25
"""Of `max_model_mb`. The rest is for these cells."""


class Lesson(NamedTuple):
    spots: Ints
    row: int
    signals: Floats
    slot: int
    reward: float
    earlier: float = 0.0
    """For a revision."""
    placement: str | None = None
    pinned: bool = False


class Weights:
    """`share` is its share of the memory for cells."""

    def __init__(
        self, index: RankArrays, settings: Settings, snapshot: Snapshot | None = None, share: float = 1.0
    ) -> None:
        self._index, self._share = index, share
        self.placements = PlacementEffects(snapshot.state if snapshot else {})
        stored = snapshot.arrays if snapshot else _empty()
        self._arrays = {name: copy_of(stored[name]) for name in _empty()}
        self.fit()
        self._index_cells()
        self.configure(settings)

    @property
    def cell_count(self) -> int:
        return int(self.ranker.totals.item(at.CELLS))

    @property
    def usual_reward(self) -> float:
        totals = self.ranker.totals
        return math.exp(totals.item(at.USUAL_WORTH)) if totals.item(at.FIRST_WINS) else self._settings.max_reward

    def position_bias(self, slot: int) -> float:
        return ranking.position_bias(self.ranker.totals, min(slot, at.PAGE_SLOTS - 1))

    def position_bias_in(self, context: Context) -> Callable[[int], float]:
        if placement := self.placements.named_in(context):
            return self.placements.read(placement, self._known).of
        return self.position_bias

    def _known(self, slot: int) -> tuple[float, float]:
        return self.position_bias(slot), self.ranker.totals.item(at.EARNED + 2 * min(slot, at.PAGE_SLOTS - 1) + 1)

    def score(self, spots: Ints, rows: Rows, terms: Rows, signals: Singles, bonus: float, table: Floats) -> None:
        ranking.score(self.ranker, spots, rows, terms, signals, float(self._settings.max_reward), bonus, table)

    def expect(self, lesson: Lesson) -> Expectation:
        rows, table = np.array([lesson.row], np.int32), np.empty((ranking.TABLE_ROWS, 1))
        terms, x = self._index.index.item_terms[rows], lesson.signals
        self.score(lesson.spots, rows, terms, x[None].astype(np.float32), 0.0, table)
        scored, bias, item = table[:, 0].tolist(), self.position_bias(lesson.slot), self.ranker.items[lesson.row]
        margin = DEVIATIONS * math.sqrt(scored[ranking.OWN_VARIANCE] + max(x @ self.ranker.covariance @ x, 0.0))
        log_odds, worth = scored[ranking.LOG_ODDS], scored[ranking.WORTH] * bias
        low, high = (worth / (1 + math.exp(min(m - log_odds, 50))) for m in (margin, -margin))
        return Expectation(
            low if item[at.WINS] >= ENOUGH_WINS else 0.0,
            scored[softmax.MEAN] * bias,
            high if item[at.OUTCOMES] >= ENOUGH_OUTCOMES else math.inf,
        )

    def learn(self, lesson: Lesson, level: float = 1.0) -> float:
        spots, row, x, slot, reward, _, placement, pinned = lesson
        if len(spots):
            self._reserve_cells(spots.size * (CELL_TERMS + 1))
        given = self.ranker, spots, row, self._index.index.item_terms[row], x, level, slot, reward
        if placement is None:
            return ranking.learn(*given)
        slots = self.placements.open(placement, self._known)
        return placed.learn(slots, self.ranker.totals, slot, reward, pinned, lambda: ranking.learn(*given))

    def learn_page(self, spots: Ints, rows: Ints, signals: Floats, slots: Ints, rewards: Floats) -> None:
        if len(spots):
            self._reserve_cells(len(rows) * spots.size * (CELL_TERMS + 1))
        ranking.learn_page(self.ranker, spots, rows, self._index.index.item_terms, signals, slots, rewards)

    def revise(self, lesson: Lesson, level: float = 1.0) -> float:
        spots, row, x, slot, reward, earlier, placement, _ = lesson
        given = self.ranker, spots, row, self._index.index.item_terms[row], x, slot, reward, earlier
        if placement is None:
            return revise(*given)
        slots, wins = self.placements.open(placement, self._known), (reward > 0) - (earlier > 0)
        return placed.revise(slots, self.ranker.totals, slot, wins, lambda: revise(*given))

    def snapshot(self) -> Snapshot:
        cells, (items, terms) = self.cell_count, self._index.used
        used = {"items": items, "terms": terms, "cell_keys": cells, "cell_values": cells}
        return Snapshot(VERSION, self.placements.state(), {n: self._arrays[n][: used.get(n)] for n in _empty()})

    def copy(self, share: float) -> Weights:
        snapshot, spare = self.snapshot(), self._index.spare
        if spare:
            snapshot.arrays |= {name: spare[name][:0] for name in spare} | {"totals": self.ranker.totals.copy()}
            snapshot.arrays["totals"][at.CELLS] = 0
        weights = Weights(self._index, self._settings, snapshot, share)
        if spare:
            weights.adopt(spare, min(self.cell_count, self.cell_limit(share)))
            weights.fit()
            self._index.spare = {}
        weights.placements.declare(self.placements.declared)
        return weights

    def configure(self, settings: Settings) -> None:
        """Past the limit the newest cells go: they know least, and none is an older cell's parent."""
        self._settings = settings
        self.ranker.totals[at.CELL_LIMIT] = limit = self.cell_limit(self._share)
        if self.cell_count > limit:
            self.drop_cells(np.arange(self.cell_count) >= limit)

    def cell_limit(self, share: float) -> int:
        return min(int(self._settings.max_model_mb * (1 - PEERS_SHARE) * share * 2**20 / CELL_BYTES), 2**29)

    def adopt(self, arrays: dict[str, NDArray[Any]], cell_count: int) -> None:
        self._arrays |= arrays
        self._arrays["totals"][at.CELLS] = cell_count
        self._bundle()

    def fit(self) -> None:
        """Follows the index, after that has grown."""
        arrays, index = self._arrays, self._index.index
        for name, rows in (("items", len(index.items)), ("terms", len(index.terms))):
            arrays[name] = grown(arrays[name], rows) if len(arrays[name]) < rows else arrays[name]
        if (missing := at.CELL_GROUPS + 2 * self._index.axes - len(arrays["amplitudes"])) > 0:
            arrays["amplitudes"] = np.pad(arrays["amplitudes"], ((0, missing), (0, 0)))
        self._bundle()

    def cell_keys(self, column: int) -> Ints:
        return self.ranker.cell_keys[: self.cell_count, column]

    def drop_cells(self, dropped: Mask) -> None:
        if dropped.any():
            for name in ("cell_keys", "cell_values"):
                self._arrays[name] = self._arrays[name][: len(dropped)][~dropped]
            self.ranker.totals[at.CELLS] = len(self._arrays["cell_keys"])
            self._index_cells()

    def _reserve_cells(self, more: int) -> None:
        rows = min(self.cell_count + more, int(self.ranker.totals.item(at.CELL_LIMIT)))
        if rows > (reserved := len(self.ranker.cell_keys)):
            for name in ("cell_keys", "cell_values"):
                self._arrays[name] = grown(self._arrays[name], max(rows, 2 * reserved))
            self._index_cells()

    def _index_cells(self) -> None:
        keys = self._arrays["cell_keys"]
        self._arrays["buckets"] = np.zeros(2 << len(keys).bit_length(), np.int32)
        index_cells(self._arrays["buckets"], keys, 0, self.cell_count)
        self._bundle()

    def _bundle(self) -> None:
        arrays, index = self._arrays, self._index.index
        given: dict[str, Any] = {
            "buckets": np.zeros(0, np.int32),
            "index_terms": index.terms,
            "index_totals": index.totals,
        }
        self.ranker = Ranker(**(given | arrays))


def _empty() -> dict[str, NDArray[Any]]:
    mean, covariance = signals.prior()
    return {
        "items": np.zeros((1, at.LEARNED_STATISTICS)),
        "terms": np.zeros((1, at.LEARNED_STATISTICS)),
        "totals": np.zeros(at.RANKER_TOTALS),
        "mean": mean,
        "covariance": covariance,
        "amplitudes": np.zeros((at.CELL_GROUPS, 2)),
        "cell_keys": np.zeros((0, 3), np.int64),
        "cell_values": np.zeros((0, 3)),
    }
