"""Clears the rows of items and terms that are no longer in use. No page depends on them, so it is done in place."""

from __future__ import annotations

import numpy as np

from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.index import describe_items, unlink
from learner_core.rank.kernels.layout import Index, Rows
from learner_core.rank.model import RankArrays
from learner_core.setup import Mask
from learner_core.steps import Steps, copy_rows, row_spans, spans


def older_idle_half(model: RankArrays) -> Steps[Mask]:
    """By row. Of those that became idle at one time, the lower rows count as older."""
    since = np.empty(model.used[0])
    yield from copy_rows(model.index.items[: len(since), at.IDLE_SINCE], since)
    is_idle = since > 0
    half, low, high = int(np.count_nonzero(is_idle)) // 2, 0, int(model.index.totals[at.REMOVALS])
    while low < high:  # a sort could not pause
        yield
        middle = (low + high) // 2
        low, high = (low, middle) if np.count_nonzero(is_idle & (since <= middle)) >= half else (middle + 1, high)
    gone: Mask = is_idle & (since < low)
    yield
    gone[np.flatnonzero(since == low)[: half - np.count_nonzero(gone)]] = True
    return gone


def clear_items(model: RankArrays, gone: Mask) -> Steps[None]:
    index, (_, terms) = model.index, model.used
    yield from _unlink(index, gone)
    for listed in (index.term_items[:terms], index.trending, index.winners, index.newest):
        for span in row_spans(listed):
            listed[span][gone[listed[span]]] = 0
            yield
    for span in row_spans(index.viewed_links):
        is_gone = gone[index.viewed_links[span]]
        index.viewed_weights[span][is_gone], index.viewed_links[span][is_gone] = 0.0, 0
        yield
    for span in spans(len(gone)):
        _clear_rows(model, (span.start + np.flatnonzero(gone[span])).astype(np.int32))
        yield
    yield from model.drop_cells(at.SUBJECT, lambda subjects: gone[np.maximum(-subjects, 0)])


def clear_terms(model: RankArrays, unused: Mask) -> Steps[None]:
    for span in spans(len(unused)):
        terms = span.start + np.flatnonzero(unused[span])
        model.index.terms[terms], model.index.term_items[terms] = 0.0, 0
        for weights in model.weights:
            weights.ranker.terms[terms] = 0.0
        yield
    yield from model.drop_cells(at.SUBJECT, lambda subjects: (subjects >= 0) & unused[np.maximum(subjects, 0)])


def _unlink(index: Index, gone: Mask) -> Steps[None]:
    """The kernel passes over the link rows from 1 to LINK_ROWS of the index that it is given."""
    totals = index.totals.copy()
    for span in row_spans(index.links[: int(totals[at.LINK_ROWS])]):
        totals[at.LINK_ROWS] = span.stop - span.start
        links, weights = index.links[span.start :], index.link_weights[span.start :]
        unlink(index._replace(links=links, link_weights=weights, totals=totals), gone)
        yield


def _clear_rows(model: RankArrays, rows: Rows) -> None:
    index = model.index
    describe_items(index, rows, np.zeros((len(rows), at.TERMS), np.int32))
    link_rows = index.items[rows, at.LINK_ROW]
    index.links[link_rows.astype(np.intp)], index.link_weights[link_rows.astype(np.intp)] = 0, 0.0
    index.items[rows], index.items[rows, at.LINK_ROW] = 0.0, link_rows  # the row's next item takes it over
    for weights in model.weights:
        weights.ranker.items[rows] = 0.0
