"""What a list of best sellers would earn on a catalogue: the least that a recommender has to beat."""

from __future__ import annotations

import numpy as np

from learner_core.kernel import kernel
from learner_core.setup import Floats, Indexes
from loadgen.markets.catalogue import Catalogue
from loadgen.markets.visits import EXCLUDED, PAGE

HALF_LIVES = (150, 500, 3_000, 20_000)
"""In interactions."""


def best_sellers(catalogue: Catalogue, half_life: int | None = None) -> float:
    """The precision when each node shows its own best sellers; by default at the half-life that does best."""
    visits, nodes = catalogue.visits, len(catalogue.nodes)
    owner = np.where([item.available for item in catalogue.items], catalogue.owner, -1)
    stream = visits.start, visits.item, visits.previous, visits.visitor % nodes
    lives = (half_life,) if half_life else HALF_LIVES
    return visits.precision(max(_play(*stream, owner, nodes, life) for life in lives))


@kernel
def _play(
    start: Indexes, item: Indexes, previous: Indexes, home: Indexes, owner: Indexes, nodes: int, half_life: int
) -> int:
    """An item's score is log₂ Σ 2^(t ÷ half-life) over its interactions t. Scores only rise, so a short list does."""
    score, leaders = np.full(len(owner), -np.inf), np.full((nodes, PAGE + EXCLUDED), -1)
    excluded_at, taken_at, hits = np.full(len(owner), -1), np.full(len(owner), -1), 0
    for visit in range(len(home)):
        earlier = previous[start[visit]]
        for _ in range(EXCLUDED):
            if earlier >= 0:
                excluded_at[item[earlier]], earlier = visit, previous[earlier]
        for now in range(start[visit], start[visit + 1]):
            taken_at[item[now]] = visit
        shown = 0
        for leader in leaders[home[visit]]:
            if leader >= 0 and shown < PAGE and excluded_at[leader] != visit:
                shown += 1
                hits += taken_at[leader] == visit
        for now in range(start[visit], start[visit + 1]):
            if owner[item[now]] >= 0:
                score[item[now]] = np.logaddexp2(score[item[now]], now / half_life)
                _promote(leaders[owner[item[now]]], item[now], score)
    return hits


@kernel
def _promote(leaders: Indexes, item: int, score: Floats) -> None:
    """Keeps the leaders sorted, best first and padded with −1, after the item's score has risen."""
    at = 0
    while at < len(leaders) - 1 and leaders[at] != item:
        at += 1
    if leaders[at] >= 0 and score[leaders[at]] > score[item]:
        return
    while at and (leaders[at - 1] < 0 or score[leaders[at - 1]] < score[item]):
        leaders[at] = leaders[at - 1]
        at -= 1
    leaders[at] = item
