"""`implicit`'s alternating least squares, refitted as the visits go by. It is optional, so it is imported late."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.setup import Indexes
from loadgen.bench.catalogues.baselines import Stream, page_hits, past
from loadgen.markets.visits import EXCLUDED

_FACTORS, _CONFIDENCE, _RIDGE, _ITERATIONS = 32, 5.0, 20.0, 8
_FIRST_FIT, _FIT_EVERY = 500, 5_000  # interactions; at first it is refitted whenever they have grown by a quarter
_HALF_LIFE = 5_000


def als(stream: Stream, by: Indexes, whole_past: bool) -> int:
    """Each page folds the visitor in. Best sellers break ties, and serve new visitors.

    `by` is each interaction's visitor.
    """
    from threadpoolctl import threadpool_limits  # type: ignore[import-untyped, import-not-found, unused-ignore]

    sales, known, due, hits = np.zeros(len(stream.floor)), 0, _FIRST_FIT, 0
    factors, gram = np.zeros((0, _FACTORS), np.float32), np.eye(_FACTORS, dtype=np.float32)
    with threadpool_limits(1):
        for visit, (begin, end) in enumerate(zip(stream.start[:-1].tolist(), stream.start[1:].tolist(), strict=True)):
            if begin >= due:
                due += min(due // 4, _FIT_EVERY)
                factors = fit(by[:begin], stream.item[:begin])
                gram = gram_of(factors)
            own = np.unique(past(stream, begin, begin if whole_past else EXCLUDED))
            scores = sales[:known] * 1e-5
            if len(rows := factors[own[own < len(factors)]]):
                scores[: len(factors)] += factors @ fold_in(gram, rows)
            hits += page_hits(stream, visit, scores, stream.depth)
            sales[:known] *= 0.5 ** ((end - begin) / _HALF_LIFE)
            for item in stream.item[begin:end].tolist():
                sales[item], known = sales[item] + 1, max(known, item + 1)
    return hits


def gram_of(factors: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(factors.T @ factors + _RIDGE * np.eye(_FACTORS, dtype=np.float32))


def fold_in(gram: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """A visitor's factors, from those of their items: (YᵀY + λI + (c − 1) YᵤᵀYᵤ)⁻¹ c Σ Yᵤ (Hu, Koren and Volinsky)."""
    return np.linalg.solve(gram + (_CONFIDENCE - 1) * rows.T @ rows, _CONFIDENCE * rows.sum(0))


def fit(visitors: Indexes, items: Indexes) -> NDArray[Any]:
    from implicit.cpu.als import AlternatingLeastSquares
    from scipy.sparse import csr_matrix  # type: ignore[import-untyped, import-not-found, unused-ignore]

    taken = csr_matrix((np.ones(len(items), np.float32), (visitors, items))).sign()
    model = AlternatingLeastSquares(
        _FACTORS, regularization=_RIDGE, alpha=_CONFIDENCE, iterations=_ITERATIONS, num_threads=1, random_state=1
    )
    model.fit(taken, show_progress=False)
    return np.asarray(model.item_factors)
