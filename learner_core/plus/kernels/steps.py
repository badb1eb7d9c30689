"""The two calls that Python makes: one to score, and one to learn."""

import numpy as np

from learner_core.kernel import borrowed
from learner_core.plus.kernels.amplitudes import adapt, amplify
from learner_core.plus.kernels.belief import believe, expected, gather, note_prior, predict, update
from learner_core.plus.kernels.cells import find_cells, grow_cells, index_cells
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.forgetting import age, alarming, fade_all, hear_news, start_over
from learner_core.plus.kernels.hearing import hear_bid
from learner_core.plus.kernels.layout import BID, CALL, FADE, NEWS, TOTAL, VALUE, Ints, State
from learner_core.plus.kernels.optimism import bound
from learner_core.plus.kernels.prefetch import prefetch_cells
from learner_core.plus.kernels.scale import ceiling, forget_scale, has_leapt, record
from learner_core.plus.kernels.targets import Observation, lesson
from learner_core.plus.kernels.trees import grow_trees, locate
from learner_core.plus.kernels.tuning import ALARM_FADE, MIN_CURVATURE
from learner_core.setup import Floats

NO_COLUMN = -1
_FEW = 8  # copying a column costs about as much as reading this many in place


@compiled
def score(
    arrays: State,
    count: int,
    values: Floats,
    features: Ints,
    live: int,
    columns: Ints,
    own: int,
    keep: Floats,
    most: float,
    table: Floats,
) -> None:
    """Fills in the table, and changes nothing else. The model has `count` cells and `live` choices."""
    pairs, trees, buckets, cells, _, weights, linear, records, shared, limit = borrowed(arrays)
    path, inputs = locate(values, features, trees)
    prefetch_cells(features, pairs, path, buckets, cells, weights)
    found, priors, size = find_cells(features, pairs, path, buckets, cells, count, limit)
    factors = amplify(features, found, size, inputs, shared)
    if _FEW * len(columns) < live:
        rows, their_weights, their_linear, their_records = gather(found, size, weights, linear, records, columns)
        places = np.arange(len(columns))
        believe(rows, priors, factors, inputs, their_weights, their_linear, their_records, len(places), places, table)
    else:
        believe(found, priors, factors, inputs, weights, linear, records, live, columns, table)
    bound(records, shared, live, columns, own, keep, most, table)


@compiled
def learn(
    arrays: State, count: int, values: Floats, features: Ints, column: int, observed: Observation, bids: Floats
) -> tuple[int, float, float]:
    """One step of assumed-density filtering (Opper, 1998) on a logistic likelihood.

    The choice's log-odds are Gaussian, with mean μ and variance v, so it expects p = E[σ(log-odds)]. A target y that
    counts as w outcomes has curvature h = w p (1 − p), and gives

        gain = w (y − p) ÷ (1 + h v)        μ += v × gain
        shrink = h ÷ (1 + h v)              v −= v² × shrink

    `update` shares both changes out among the weights. With NO_COLUMN, the outcome only grows the cells. `bids`
    has a row for each peer that bid: its column, and its best bid's worth. Returns the new number of cells, p and v.
    """
    pairs, trees, buckets, cells, spots, weights, linear, records, shared, limit = borrowed(arrays)
    path, inputs = locate(values, features, trees)
    prefetch_cells(features, pairs, path, buckets, cells, weights)
    found, priors, size = find_cells(features, pairs, path, buckets, cells, count, limit)
    grown, terms = grow_cells(features, pairs, path, cells, spots, weights, count, found, size), len(inputs)
    index_cells(buckets, cells, count, grown)
    shared[TOTAL, VALUE] += 1.0
    grow_trees(values, features, trees, path, shared[TOTAL, VALUE], observed.is_lower_slot)
    age(weights, linear, records, shared, grown, terms)
    factors = amplify(features, found, size, inputs, shared)
    for row in range(len(bids)):
        hear_bid(arrays, grown, found, priors, factors, inputs, int(bids[row, 0]), bids[row, 1])
    if column == NO_COLUMN:
        return grown, 0.0, 0.0

    if has_leapt(records, shared, column, observed.reward):
        forget_scale(weights, linear, records, shared, grown, terms)
    share = record(linear, records, shared, column, observed.reward) / ceiling(shared)
    if observed.kind & NEWS:
        hear_news(weights, linear, records, shared, grown, terms, column)

    note_prior(priors, factors, inputs, shared)
    faded = records[FADE, column]
    mu, v, variances, pull = predict(found, priors, factors, inputs, weights, linear, faded, column)
    mu += observed.offset
    p = expected(mu, v)
    y, w, reward, reward_weight = lesson(records, shared, column, observed, share, p)
    h = w * max(p * (1.0 - p), MIN_CURVATURE)
    gain, shrink = w * (y - p) / (1.0 + h * v), h / (1.0 + h * v)
    if not observed.kind & CALL:  # a peer's rewards also follow what it has learned so far, and what it is shown
        adapt(features, found, factors, variances, inputs, pull, weights, linear, shared, column, gain, shrink)
    update(found, factors, variances, pull, weights, linear, faded, column, gain, shrink)

    if alarming(records, column, mu, v, reward, reward_weight):
        if not observed.kind & BID:  # tastes that changed for this choice may have changed for the others
            fade_all(weights, linear, records, grown, terms, ALARM_FADE)
        start_over(weights, linear, records, grown, terms, column)
    return grown, p, v
