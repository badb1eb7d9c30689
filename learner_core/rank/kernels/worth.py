"""What an acceptance of an item is worth: log reward = the usual + its category values' parts + its own + noise."""

import math

from learner_core.rank.kernels import compiled, inlined
from learner_core.rank.kernels import layout as at
from learner_core.rank.kernels.layout import Rows
from learner_core.rank.kernels.tuning import CELL_TERMS, LARGEST_ERROR, WORTH_FLOOR, WORTH_NOISE, WORTH_PRIOR
from learner_core.setup import Floats

_SETTLED = 3


@compiled
def variances(totals: Floats) -> tuple[float, float]:
    """Between items, from the errors at their first rewards, and within one, from the errors at later ones."""
    between = (totals[at.FIRST_ERRORS] + WORTH_PRIOR) / max(totals[at.FIRST_WINS], 1.0)
    return between, (totals[at.LATER_ERRORS] + WORTH_NOISE) / (totals[at.LATER_WINS] + 1.0)


@compiled
def uncertainty(prior: float, noise: float, wins: float) -> float:
    return prior * noise / (noise + prior * wins)


@inlined
def log_worth(items: Floats, terms: Floats, totals: Floats, row: int, own: Rows) -> float:
    total = totals[at.USUAL_WORTH] + items[row, at.WORTH]
    for place in range(CELL_TERMS):
        total += terms[own[place], at.WORTH]
    return float(total)


@compiled
def learn_worth(
    items: Floats, terms: Floats, index_terms: Floats, totals: Floats, row: int, own: Rows, reward: float
) -> None:
    """One step of a Kalman filter that keeps the parts independent: each takes its variance's share of the error."""
    error, wins = math.log(reward) - log_worth(items, terms, totals, row, own), items[row, at.WINS]
    items[row, at.WINS] += 1.0
    if totals[at.FIRST_WINS] == 0:
        totals[at.USUAL_WORTH], totals[at.FIRST_WINS] = error, 1.0
        return
    if wins == 0:
        totals[at.FIRST_WINS] += 1.0
        totals[at.FIRST_ERRORS] += error * error
    elif wins >= _SETTLED:
        error = min(error, LARGEST_ERROR)
        totals[at.LATER_WINS] += 1.0
        totals[at.LATER_ERRORS] += min(error * error, LARGEST_ERROR**2)
    between, noise = variances(totals)
    of_item, of_usual = uncertainty(between, noise, wins) + WORTH_FLOOR * noise, WORTH_FLOOR * noise
    of_usual += between / totals[at.FIRST_WINS] / 4 * (wins == 0)
    total = noise + of_item + of_usual
    for place in range(CELL_TERMS):
        total += _of_term(terms, index_terms, own[place], between, wins)
    for place in range(CELL_TERMS):
        variance = _of_term(terms, index_terms, own[place], between, wins)
        if variance > 0:
            terms[own[place], at.WORTH] += error * variance / total
            terms[own[place], at.WINS] += 1.0
    items[row, at.WORTH] += error * of_item / total
    totals[at.USUAL_WORTH] += error * of_usual / total


@compiled
def revise_worth(
    items: Floats, terms: Floats, totals: Floats, row: int, own: Rows, reward: float, earlier: float
) -> None:
    """The item's part moves by that reward's share in it. One that is wholly refunded now counts as a usual one."""
    wins = items[row, at.WINS]
    if wins:
        now, (between, noise) = log_worth(items, terms, totals, row, own), variances(totals)
        new, old = math.log(reward) - now if reward > 0 else 0.0, math.log(earlier) - now
        change = min(max(new, -LARGEST_ERROR), LARGEST_ERROR) - min(max(old, -LARGEST_ERROR), LARGEST_ERROR)
        items[row, at.WORTH] += change * min(uncertainty(between, noise, wins) / noise + WORTH_FLOOR, 1.0)


@compiled
def _of_term(terms: Floats, index_terms: Floats, term: int, between: float, wins: float) -> float:
    """Only an item's first reward tells of its kin. A category's WINS counts those."""
    return between / (1.0 + terms[term, at.WINS] / 4) if index_terms[term, at.IS_CATEGORY] and wins == 0 else 0.0
