"""What the ranker knows of a candidate for this visitor, as a row of numbers. Each is 0 where nothing is known.

Memos store them by place: add a signal at the end.
"""

import math

import numpy as np

from learner_core.kernel import borrowed
from learner_core.rank.kernels import compiled, inlined
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels import pool as sum_of
from learner_core.rank.kernels.index import warmth
from learner_core.rank.kernels.layout import Index, Rows, Singles
from learner_core.rank.kernels.pool import Pool, entry, weigh_terms
from learner_core.rank.kernels.tuning import BEST_SELLING, DECAY, OLDER, RECENT
from learner_core.setup import Floats

INTERCEPT, POPULAR = 0, 1
SEEN, UNSEEN, AGE, KIN_POPULAR = range(POPULAR + at.HEATS, POPULAR + at.HEATS + 4)
LINKED, LINKED_LAST, LINKED_EVENLY, LINKED_OLDER, VOTES, IS_LINKED = range(KIN_POPULAR + 1, KIN_POPULAR + 7)
LIKE_LAST, LIKE_RECENT, LIKE_PAST, LIKE_ANY, LIKE_ANY_SQUARED = range(IS_LINKED + 1, IS_LINKED + 6)
KNOWN, RECENT_LENGTH, PAST_LENGTH, REPEATER = range(LIKE_ANY_SQUARED + 1, LIKE_ANY_SQUARED + 5)
HAD, HAD_OFTEN, HAD_LATELY, HAD_AGO, HAD_JUST, HAD_REPEATER, HAD_POPULAR, HAD_REPEATED = range(
    REPEATER + 1, REPEATER + 9
)
# Products, so that one signal's weight may depend on another.
KNOWN_HOT, KNOWN_POPULAR, LENGTH_POPULAR, LENGTH_LINKED, LINKED_SEEN, MAINSTREAM, HOT_SQUARED, POPULAR_SQUARED = range(
    HAD_REPEATED + 1, HAD_REPEATED + 9
)
TOGETHER, TOGETHER_SQUARED, LIKE_LINKED, LENGTH_LIKE = range(POPULAR_SQUARED + 1, POPULAR_SQUARED + 5)
CALLERS, REPEATED, SIGNALS = range(LENGTH_LIKE + 1, LENGTH_LIKE + 4)
"""Only for a caller's visitor, who may have had the item unknown to this node: 1, and how often it is taken again."""
_MOST_REPEATED = 10.0


def prior() -> tuple[Floats, Floats]:
    """The weights' mean and covariance. It ranks sensibly after an import of past orders, before any feedback."""
    mean, variance = np.zeros(SIGNALS), np.full(SIGNALS, 0.1)
    mean[[INTERCEPT, POPULAR + 1, POPULAR + BEST_SELLING, SEEN, KNOWN, KNOWN_POPULAR]] = -1.5, 0.6, 0.3, 0.2, 0.3, -0.6
    mean[[LINKED, TOGETHER, LIKE_LAST, LIKE_RECENT, LIKE_ANY_SQUARED]] = 0.3, 0.8, 0.2, 0.5, 0.3
    mean[[HAD, HAD_OFTEN, HAD_LATELY]] = -0.4, 0.8, 0.4
    mean[REPEATED] = 1.0
    variance[[INTERCEPT, UNSEEN, SEEN, KNOWN]] = 36.0, 0.3, 0.3, 0.3
    return mean, np.diag(variance)


@compiled
def read_signals(
    index: Index, past: Rows, viewed: int, is_callers: bool, items: Pool, terms: Pool, rows: Rows, own_terms: Rows
) -> Singles:
    signals = np.zeros((len(rows), SIGNALS), np.float32)
    signals[:, INTERCEPT] = 1.0
    if index.totals[at.CLOCK] or len(past) + viewed:
        _fill(index, past, viewed, is_callers, (items, terms), rows, own_terms, np.empty(at.TERMS), signals)
    return signals


@compiled
def _fill(
    index: Index,
    past: Rows,
    viewed: int,
    is_callers: bool,
    pools: tuple[Pool, Pool],
    rows: Rows,
    own_terms: Rows,
    weights: Floats,
    signals: Singles,
) -> None:
    index, (items, terms), own_terms, weights, signals = borrowed((index, pools, own_terms, weights, signals))
    now = index.totals[at.CLOCK]
    # What turns a decayed count into thousandths of all interactions.
    per_mille = np.empty(at.HEATS)
    for k in range(at.HEATS):
        per_mille[k] = 1000.0 / max((1.0 - math.exp(-DECAY[k] * now)) / DECAY[k], 50.0)
    recent, distinct, taste = min(len(past), RECENT), 0, 0.0
    for k in range(1, items.keys[0] + 1):
        distinct += items.sums[k, sum_of.HAD] > 0
    for row in past[len(past) - recent :]:
        heat = warmth(index.items[row, at.HEAT + BEST_SELLING], DECAY[BEST_SELLING] * now)
        taste += (_log1p(10.0 * heat * per_mille[BEST_SELLING]) - 2.0) / (recent + 2)
    recent, distinct = recent + viewed, distinct + viewed
    repeater = 1.0 - distinct / len(past) if len(past) else 0.0

    log_items = math.log(max(index.totals[at.KNOWN_ITEMS], 1.0))
    recent_length, past_length = math.log(max(recent, 1)) / 2, math.log(max(distinct, 1)) / 3
    for c in range(len(rows)):
        x, item = signals[c], index.items[rows[c]]
        _popularity(x, item, now, per_mille)
        size = weigh_terms(index.terms, own_terms[c], log_items, weights)
        _likeness(x, terms, own_terms[c], weights[:size], recent, distinct)
        x[KIN_POPULAR] = _log1p(30.0 * _kin_heat(index.terms, own_terms[c], weights[:size], now) * per_mille[1])
        if is_callers:
            x[CALLERS] = 1.0
            x[REPEATED] = math.log(min(1.0 + item[at.REPEATS] / (item[at.COUNT] + 3.0), _MOST_REPEATED))
        if recent:
            sums = items.sums[entry(items.buckets, items.keys, items.sums, rows[c], False)]
            _links(x, sums, recent)
            x[KNOWN], x[RECENT_LENGTH], x[PAST_LENGTH] = 1.0, recent_length, past_length
            x[REPEATER], popular = 3.0 * repeater, x[POPULAR + BEST_SELLING]
            if sums[sum_of.HAD]:
                _own_past(x, sums, item)
            x[KNOWN_HOT], x[KNOWN_POPULAR], x[MAINSTREAM] = x[POPULAR] / 2, popular / 2, taste * (popular - 2.0) / 2
            x[LENGTH_POPULAR], x[LENGTH_LINKED] = x[PAST_LENGTH] * popular / 2, x[PAST_LENGTH] * x[LINKED] / 2
            x[LINKED_SEEN] = x[LINKED] * x[SEEN] / 2
            x[LIKE_LINKED], x[LENGTH_LIKE] = x[LIKE_ANY] * x[TOGETHER], x[PAST_LENGTH] * x[LIKE_PAST]


@inlined
def _log1p(value: float) -> float:
    """As exact as a signal's 32 bits need, and quicker than `math.log1p`."""
    return math.log(1.0 + value) if value else 0.0


@inlined
def _popularity(x: Singles, item: Floats, now: float, per_mille: Floats) -> None:
    if item[at.COUNT] == 0:
        x[UNSEEN] = now > 0
        return
    for k in range(at.HEATS):
        x[POPULAR + k] = _log1p(10.0 * warmth(item[at.HEAT + k], DECAY[k] * now) * per_mille[k])
    x[SEEN], x[AGE] = _log1p(item[at.COUNT]) / 2, math.log(0.01 + (now - item[at.FIRST_AT]) / now) / 2
    x[HOT_SQUARED], x[POPULAR_SQUARED] = x[POPULAR] ** 2 / 8, x[POPULAR + 1] ** 2 / 8


@inlined
def _links(x: Singles, sums: Singles, recent: int) -> None:
    x[LINKED_OLDER] = _log1p(1000.0 * sums[sum_of.LINKED_OLDER] / OLDER)
    x[TOGETHER] = _log1p(40.0 * sums[sum_of.TOGETHER] / min(recent, 5))
    x[TOGETHER_SQUARED] = x[TOGETHER] ** 2 / 4
    if sums[sum_of.VOTES]:
        x[LINKED] = _log1p(1000.0 * sums[sum_of.LINKED] / min(recent, 5))
        x[LINKED_LAST] = _log1p(300.0 * sums[sum_of.LINKED_LAST])
        x[LINKED_EVENLY] = _log1p(1000.0 * sums[sum_of.LINKED_EVENLY] / recent)
        x[VOTES], x[IS_LINKED] = _log1p(sums[sum_of.VOTES]), 1.0


@inlined
def _likeness(x: Singles, pool: Pool, own: Rows, weights: Floats, recent: int, distinct: int) -> None:
    """Cosines between the item's terms and the visitor's."""
    buckets, keys, sums = pool
    last = lately = ever = closest = 0.0
    for place in range(len(weights)):
        weight, found = max(weights[place], 0.0), entry(buckets, keys, sums, own[place], False)
        last += weight * sums[found, sum_of.IN_LAST]
        lately += weight * sums[found, sum_of.IN_RECENT]
        ever += weight * sums[found, sum_of.IN_PAST]
        closest += weight * sums[found, sum_of.IN_ANY]
    x[LIKE_LAST], x[LIKE_ANY], x[LIKE_ANY_SQUARED] = last, closest, closest * closest
    x[LIKE_RECENT], x[LIKE_PAST] = 2 * math.sqrt(lately / max(min(recent, 5), 1)), 2 * math.sqrt(ever / (distinct + 3))


@inlined
def _kin_heat(terms: Floats, own: Rows, weights: Floats, now: float) -> float:
    """How popular the items with its terms are."""
    heat, scale = 0.0, DECAY[1] * now
    for place in range(len(weights) if now else 0):
        if weights[place] > 0:
            term = own[place]
            heat += weights[place] * weights[place] * math.exp(terms[term, at.HEAT] - scale) / terms[term, at.HOLDERS]
    return heat


@inlined
def _own_past(x: Singles, sums: Singles, item: Floats) -> None:
    x[HAD], x[HAD_OFTEN], x[HAD_LATELY] = 3.0, math.log(sums[sum_of.HAD]), math.log(sums[sum_of.HAD_LATELY])
    x[HAD_AGO], x[HAD_JUST] = _log1p(sums[sum_of.HAD_AGO]) / 2 - 2.0, 3.0 * (sums[sum_of.HAD_AGO] < RECENT)
    x[HAD_REPEATER], x[HAD_POPULAR] = x[REPEATER], x[POPULAR + 1]
    x[HAD_REPEATED] = 3.0 * item[at.REPEATS] / (item[at.REPEATS] + item[at.COUNT] + 3.0)
