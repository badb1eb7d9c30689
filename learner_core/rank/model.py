"""The model's arrays, which double as they fill. `kernels/layout.py` describes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels import signals
from learner_core.rank.kernels.cells import index_cells
from learner_core.rank.kernels.layout import Index, Ranker
from learner_core.setup import Mask

CELL_BYTES = 64
"""Its key and values, and up to four buckets."""


def _empty() -> dict[str, NDArray[Any]]:
    mean, covariance = signals.prior()
    return {
        "items": np.zeros((1, at.ITEM_STATISTICS)),
        "item_terms": np.zeros((1, at.TERMS), np.int32),
        "terms": np.zeros((1, at.TERM_STATISTICS)),
        "term_items": np.zeros((1, at.TERM_ITEMS), np.int32),
        "links": np.zeros((1, at.LINKS), np.int32),
        "link_weights": np.zeros((1, at.LINKS), np.float32),
        "trending": np.zeros((at.HEATS, at.TRENDING), np.int32),
        "winners": np.zeros((at.WINNER_BUCKETS, at.WINNERS), np.int32),
        "newest": np.zeros(at.NEWEST, np.int32),
        "totals": np.zeros(at.TOTALS),
        "mean": mean,
        "covariance": covariance,
        "amplitudes": np.zeros((at.CELL_GROUPS, 2)),
        "cell_keys": np.zeros((0, 3), np.int64),
        "cell_values": np.zeros((0, 3)),
    }


class RankArrays:
    def __init__(self, stored: Mapping[str, NDArray[Any]] | None = None) -> None:
        self._arrays = {name: np.array(stored[name], order="C") if stored else new for name, new in _empty().items()}
        self._index_cells()

    @property
    def cell_count(self) -> int:
        return int(self.index.totals.item(at.CELLS))

    def stored(self, items: int, terms: int) -> dict[str, NDArray[Any]]:
        """Without the spare rows."""
        links, cells = int(self.index.totals[at.LINK_ROWS]) + 1, self.cell_count
        used = {"items": items, "item_terms": items, "terms": terms, "term_items": terms}
        used |= {"links": links, "link_weights": links, "cell_keys": cells, "cell_values": cells}
        return {name: self._arrays[name][: used.get(name)] for name in _empty()}

    def reserve_items(self, items: int, terms: int) -> None:
        self._reserve(items, "items", "item_terms")
        self._reserve(terms, "terms", "term_items")

    def reserve_links(self, more: int) -> None:
        self._reserve(int(self.index.totals.item(at.LINK_ROWS)) + 1 + more, "links", "link_weights")

    def reserve_cells(self, more: int) -> None:
        if self._reserve(
            min(self.cell_count + more, int(self.index.totals.item(at.CELL_LIMIT))), "cell_keys", "cell_values"
        ):
            self._index_cells()

    def reserve_axes(self, axes: int) -> None:
        amplitudes = self._arrays["amplitudes"]
        self._arrays["amplitudes"] = np.pad(amplitudes, ((0, at.CELL_GROUPS + 2 * axes - len(amplitudes)), (0, 0)))
        self._bundle()

    def limit_cells(self, megabytes: float) -> None:
        """Past the limit the newest cells go: they know least, and none is an older cell's parent."""
        self.index.totals[at.CELL_LIMIT] = limit = min(int(megabytes * 2**20 / CELL_BYTES), 2**29)
        if self.cell_count > limit:
            self.drop_cells(np.arange(self.cell_count) >= limit)

    def drop_cells(self, dropped: Mask) -> None:
        if dropped.any():
            for name in ("cell_keys", "cell_values"):
                self._arrays[name] = self._arrays[name][: len(dropped)][~dropped]
            self.index.totals[at.CELLS] = len(self._arrays["cell_keys"])
            self._index_cells()

    def _reserve(self, rows: int, *names: str) -> bool:
        """The system backs a page only once it is written, so spare rows take no memory."""
        if rows <= len(self._arrays[names[0]]):
            return False
        for name in names:
            old = self._arrays[name]
            self._arrays[name] = np.zeros((max(rows, 2 * len(old)), old.shape[1]), old.dtype)
            self._arrays[name][: len(old)] = old
        self._bundle()
        return True

    def _index_cells(self) -> None:
        keys = self._arrays["cell_keys"]
        self._arrays["buckets"] = np.zeros(2 << len(keys).bit_length(), np.int32)
        index_cells(self._arrays["buckets"], keys, 0, int(self._arrays["totals"][at.CELLS]))
        self._bundle()

    def _bundle(self) -> None:
        self.index = Index(*(self._arrays[name] for name in Index._fields))
        self.ranker = Ranker(*(self._arrays[name] for name in Ranker._fields))
