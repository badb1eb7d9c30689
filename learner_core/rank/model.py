"""The index's arrays, which double as they fill. `kernels/layout.py` describes them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from learner_core.large import copy_of, zeros
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.cells import index_cells
from learner_core.rank.kernels.layout import Index, Ints
from learner_core.setup import Mask
from learner_core.steps import STEP_BYTES, Steps, copy_rows, finish, row_spans, spans

if TYPE_CHECKING:
    from learner_core.rank.ranker import Weights

Arrays = dict[str, NDArray[Any]]

FULL = 0.75
"""Past this share of its rows, `make_room` doubles a large array."""
_BY_ITEM, _BY_TERM, _BY_LINK = ("items", "item_terms"), ("terms", "term_items"), ("links", "link_weights")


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
        self._arrays = {name: copy_of(stored[name]) if stored else new for name, new in _empty().items()}
        self.weights: Iterable[Weights] = ()
        """All that have a row for each of its items and terms, and are to follow it."""
        self.used = len(self._arrays["items"]), len(self._arrays["terms"])
        self.axes = 0
        self.spare: Arrays = {}
        """The large arrays of the next `Weights.copy`, if they were made ahead of it."""
        self._bundle()

    def stored(self) -> dict[str, NDArray[Any]]:
        """Without the spare rows."""
        (items, terms), links = self.used, int(self.index.totals[at.LINK_ROWS]) + 1
        used = {"items": items, "item_terms": items, "terms": terms, "term_items": terms}
        used |= {"links": links, "link_weights": links}
        return {name: self._arrays[name][: used.get(name)] for name in _empty()}

    def reserve_items(self, items: int, terms: int) -> None:
        self.used = items, terms
        self._reserve(items, *_BY_ITEM)
        self._reserve(terms, *_BY_TERM)

    def reserve_links(self, more: int) -> None:
        self._reserve(int(self.index.totals.item(at.LINK_ROWS)) + 1 + more, *_BY_LINK)

    def reserve_viewed(self) -> None:
        self._reserve(at.VIEWED_BUCKETS, "viewed_links", "viewed_weights")

    def reserve_axes(self, axes: int) -> None:
        self.axes = axes
        self._bundle()

    def make_room(self) -> Steps[None]:
        """Grows the large arrays that are nearly full, which a write would have to do with no pause."""
        links = int(self.index.totals.item(at.LINK_ROWS)) + 1
        for used, names in zip((*self.used, links), (_BY_ITEM, _BY_TERM, _BY_LINK), strict=True):
            if _is_tight(self._arrays[names[0]], used):
                yield from self._double(used, names)
        for weights in self.weights:
            keys, count = weights.ranker.cell_keys, weights.cell_count
            if _is_tight(keys, count) and len(keys) < weights.ranker.totals[at.CELL_LIMIT]:
                weights.adopt((yield from _cells(weights, np.ones(count, np.bool_), 2 * len(keys))), count)

    def prepare_copy(self, weights: Weights, cell_limit: int) -> Steps[None]:
        """Fills `spare`. The caller empties it before `weights` learn anything."""
        count = min(weights.cell_count, cell_limit)
        spare = yield from _cells(weights, np.ones(count, np.bool_), min(2 * count, cell_limit))
        for name, used in zip(("items", "terms"), self.used, strict=True):
            spare[name] = yield from _copy(old := getattr(weights.ranker, name), used, len(old))
        self.spare = spare

    def draft(self) -> Steps[Index]:
        """An index with its own copy of all that a change of items writes."""
        arrays = self._arrays | {name: self._arrays[name].copy() for name in ("newest", "totals")}
        for used, names in zip(self.used, (_BY_ITEM, _BY_TERM), strict=True):
            for name in names:
                arrays[name] = yield from _copy(arrays[name], used, len(arrays[name]))
        return Index(**arrays)

    def adopt(self, index: Index) -> None:
        self._arrays = index._asdict()
        self._bundle()

    def forget(self, column: int, keys: Any) -> None:
        """Drops the cells that have one of these as their SPOT or SUBJECT."""
        finish(self.drop_cells(column, lambda found: np.isin(found, keys)))

    def drop_cells(self, column: int, is_dropped: Callable[[Ints], Mask]) -> Steps[None]:
        self.spare = {}
        for weights in self.weights:
            keys, is_kept = weights.cell_keys(column), np.empty(weights.cell_count, np.bool_)
            for span in row_spans(keys):
                is_kept[span] = ~is_dropped(keys[span])
                yield
            if (count := int(np.count_nonzero(is_kept))) < len(keys):
                weights.adopt((yield from _cells(weights, is_kept, len(weights.ranker.cell_keys))), count)

    def _double(self, used: int, names: tuple[str, str]) -> Steps[None]:
        rows, arrays = 2 * len(self._arrays[names[0]]), self._arrays.copy()
        for weights in self.weights if names != _BY_LINK else ():
            old = getattr(weights.ranker, names[0])
            weights.adopt({names[0]: (yield from _copy(old, used, rows))}, weights.cell_count)
        for name in names:
            arrays[name] = yield from _copy(arrays[name], used, rows)
        self.adopt(Index(**arrays))

    def _reserve(self, rows: int, *names: str) -> None:
        if rows > (reserved := len(self._arrays[names[0]])):
            for name in names:
                self._arrays[name] = grown(self._arrays[name], max(rows, 2 * reserved))
            self._bundle()

    def _bundle(self) -> None:
        self.index = Index(**self._arrays)
        for weights in self.weights:
            weights.fit()


def _is_tight(array: NDArray[Any], used: int) -> bool:
    return used > FULL * len(array) and array.nbytes > STEP_BYTES


def _copy(old: NDArray[Any], used: int, rows: int) -> Steps[NDArray[Any]]:
    new = zeros((rows, old.shape[1]), old.dtype)
    yield from copy_rows(old[:used], new)
    return new


def _cells(weights: Weights, is_kept: Mask, rows: int) -> Steps[Arrays]:
    """New arrays for some of the cells, with room for `rows`."""
    arrays: Arrays = {"buckets": np.zeros(2 << rows.bit_length(), np.int32)}
    for name in ("cell_keys", "cell_values"):
        old, count = getattr(weights.ranker, name)[: len(is_kept)], 0
        arrays[name] = zeros((rows, old.shape[1]), old.dtype)
        for span in row_spans(old):
            kept = old[span][is_kept[span]]
            arrays[name][count : count + len(kept)] = kept
            count += len(kept)
            yield
    for span in row_spans(arrays["buckets"]):
        arrays["buckets"][span] = 0  # or the first scattered writes would touch all its pages in one step
        yield
    for span in spans(count):
        index_cells(arrays["buckets"], arrays["cell_keys"], span.start, span.stop)
        yield
    return arrays


def grown(old: NDArray[Any], rows: int) -> NDArray[Any]:
    """The system backs a page only once it is written, so spare rows take no memory."""
    new = zeros((rows, old.shape[1]), old.dtype)
    new[: len(old)] = old
    return new
