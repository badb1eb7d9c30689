"""The index's arrays, which double as they fill. `kernels/layout.py` describes them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Index

if TYPE_CHECKING:
    from learner_core.rank.ranker import Weights


def _empty() -> dict[str, NDArray[Any]]:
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
        "viewed_links": np.zeros((1, at.VIEWED_LINKS), np.int32),
        "viewed_weights": np.zeros((1, at.VIEWED_LINKS), np.float32),
    }


class RankArrays:
    def __init__(self, stored: Mapping[str, NDArray[Any]] | None = None) -> None:
        self._arrays = {name: np.array(stored[name], order="C") if stored else new for name, new in _empty().items()}
        self.weights: Iterable[Weights] = ()
        """All that have a row for each of its items and terms, and are to follow it."""
        self.used = len(self._arrays["items"]), len(self._arrays["terms"])
        self.axes = 0
        self._bundle()

    def stored(self) -> dict[str, NDArray[Any]]:
        """Without the spare rows."""
        (items, terms), links = self.used, int(self.index.totals[at.LINK_ROWS]) + 1
        used = {"items": items, "item_terms": items, "terms": terms, "term_items": terms}
        used |= {"links": links, "link_weights": links}
        return {name: self._arrays[name][: used.get(name)] for name in _empty()}

    def reserve_items(self, items: int, terms: int) -> None:
        self.used = items, terms
        self._reserve(items, "items", "item_terms")
        self._reserve(terms, "terms", "term_items")

    def reserve_links(self, more: int) -> None:
        self._reserve(int(self.index.totals.item(at.LINK_ROWS)) + 1 + more, "links", "link_weights")

    def reserve_viewed(self) -> None:
        self._reserve(at.VIEWED_BUCKETS, "viewed_links", "viewed_weights")

    def reserve_axes(self, axes: int) -> None:
        self.axes = axes
        self._bundle()

    def forget(self, column: int, keys: Any) -> None:
        """Drops the cells that have one of these as their SPOT or SUBJECT."""
        for weights in self.weights:
            weights.drop_cells(np.isin(weights.cell_keys(column), keys))

    def _reserve(self, rows: int, *names: str) -> None:
        if rows > (reserved := len(self._arrays[names[0]])):
            for name in names:
                self._arrays[name] = grown(self._arrays[name], max(rows, 2 * reserved))
            self._bundle()

    def _bundle(self) -> None:
        self.index = Index(**self._arrays)
        for weights in self.weights:
            weights.fit()


def grown(old: NDArray[Any], rows: int) -> NDArray[Any]:
    """The system backs a page only once it is written, so spare rows take no memory."""
    new = np.zeros((rows, old.shape[1]), old.dtype)
    new[: len(old)] = old
    return new
