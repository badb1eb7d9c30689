"""What an outcome teaches: its reward on the model's scale, how much it counts, and what a peer's word adds."""

import math
from typing import NamedTuple

from learner_core.plus.kernels.belief import sigmoid
from learner_core.plus.kernels.compiled import compiled
from learner_core.plus.kernels.layout import (
    CALIBRATION,
    CLAIMED,
    DELIVERED,
    DOUBT,
    FIRST_EARNED,
    FIRST_PROMISED,
    POSITIONS,
    REWARD_SQUARES,
    REWARDS,
    SUPPORT,
    TRAINING,
    TRAININGS,
    VALUE,
)
from learner_core.plus.kernels.scale import ceiling
from learner_core.plus.kernels.tuning import (
    CALIBRATION_PRIOR,
    CLAIM_SHARE,
    CLAIM_WEIGHT,
    FIRST_MEMORY,
    FIRST_PSEUDO_COUNT,
    LEAST_POSITION_BIAS,
    MAX_WEIGHT,
    MEMORY,
    MOST_DOUBT,
    MOST_TRUST,
    PATIENCE,
    PSEUDO_COUNT,
    SHORTFALL,
)
from learner_core.setup import Floats

_KEPT = 1.0 - 1.0 / MEMORY
_FIRST_KEPT = 1.0 - 1.0 / FIRST_MEMORY
_LEAST_CHANCE = 1e-3


class Observation(NamedTuple):
    """An outcome, as a kernel takes it. The reward and a peer's claim are shares of `max_reward`."""

    kind: int
    slot: int
    reward: float
    claim: float
    """NaN for none."""
    offset: float
    """Added to the log-odds."""
    level: float
    """How often this visitor accepts, compared with an own one."""
    is_lower_slot: bool
    """It stays so where a placement passes the slot off as a first one."""


class Lesson(NamedTuple):
    """What to move the belief towards, and as how many outcomes. Then the same without a peer's claim."""

    target: float
    weight: float
    reward: float
    reward_weight: float


@compiled
def steadiness(records: Floats, column: int, top: float) -> float:
    """Rewards well below the ceiling vary less than clicks of the same mean, so each tells more."""
    mean, square = records[REWARDS, column] / top, records[REWARD_SQUARES, column] / (top * top)
    return float(min((mean + 1.0) / (square + 1.0), MAX_WEIGHT))


@compiled
def patience_spent(records: Floats, column: int) -> float:
    """How much a training outcome counts: at first not at all, so a peer may learn, but it cannot train for ever."""
    trainings = float(records[TRAININGS, column])
    records[TRAININGS, column] += 1.0
    return trainings / (trainings + PATIENCE)


@compiled
def position_bias(shared: Floats, slot: int) -> float:
    """What an item earns in this slot of a page, as a share of what it would in the first."""
    share = (shared[POSITIONS + slot, VALUE] + PSEUDO_COUNT) / (shared[POSITIONS + slot, SUPPORT] + PSEUDO_COUNT)
    return float(min(max(share, LEAST_POSITION_BIAS), 1.0))


@compiled
def count_slot(records: Floats, shared: Floats, column: int, slot: int, earned: float, promised: float) -> None:
    """Compares each choice with itself in the first slot, since the lower slots hold the worse choices."""
    first_earned, first_promised = records[FIRST_EARNED, column], records[FIRST_PROMISED, column]
    if slot == 0:
        records[FIRST_EARNED, column] = _FIRST_KEPT * first_earned + earned
        records[FIRST_PROMISED, column] = _FIRST_KEPT * first_promised + promised
    else:
        here, scale = POSITIONS + slot, 1.0 / (first_promised + FIRST_PSEUDO_COUNT)
        shared[here, VALUE] = _KEPT * shared[here, VALUE] + earned * first_promised * scale
        shared[here, SUPPORT] = _KEPT * shared[here, SUPPORT] + promised * first_earned * scale


@compiled
def calibrate(shared: Floats, earned: float, promised: float) -> None:
    shared[CALIBRATION, VALUE] = _KEPT * shared[CALIBRATION, VALUE] + earned
    shared[CALIBRATION, SUPPORT] = _KEPT * shared[CALIBRATION, SUPPORT] + promised


@compiled
def calibration(shared: Floats) -> float:
    """Below 1 while rewards fall far short of what was expected, as the prior's do where rewards are rare."""
    earned, promised = shared[CALIBRATION, VALUE], shared[CALIBRATION, SUPPORT]
    return float(min(SHORTFALL * (earned + CALIBRATION_PRIOR) / (promised + CALIBRATION_PRIOR), 1.0))


@compiled
def lesson(records: Floats, shared: Floats, column: int, observed: Observation, share: float, p: float) -> Lesson:
    """`share` is the reward ÷ the ceiling, and `p` what the model expected of that in the first slot.

    With position bias b, the outcome counts as b(1 − p) ÷ (1 − bp) of one in the first slot, with target share ÷ b.
    """
    top, bias = ceiling(shared), position_bias(shared, observed.slot) * observed.level
    counts = patience_spent(records, column) if observed.kind & TRAINING else 1.0
    count_slot(records, shared, column, observed.slot, counts * share, counts * p * observed.level)
    calibrate(shared, share, p * bias)
    target = reward = share / bias
    if bias < 1:
        counts *= bias * (1.0 - p) / (1.0 - bias * p)
    weight = steady = steadiness(records, column, top)
    if not math.isnan(observed.claim):
        target, worth = blend(records, column, min(observed.claim / top, 1.0), reward, p, counts)
        weight = max(weight, worth)
    return Lesson(target, counts * weight, reward, counts * steady)


@compiled
def log_loss(chance: float, reward: float) -> float:
    chance = min(max(chance, _LEAST_CHANCE), 1.0 - _LEAST_CHANCE)
    return -reward * math.log(chance) - (1.0 - reward) * math.log(1.0 - chance)


@compiled
def fair_claim(records: Floats, column: int, claim: float) -> float:
    delivered, claimed = records[DELIVERED, column] + PSEUDO_COUNT, records[CLAIMED, column] + PSEUDO_COUNT
    return float(min(claim * delivered / claimed, 1.0))


@compiled
def blend(records: Floats, column: int, claim: float, reward: float, p: float, counts: float) -> tuple[float, float]:
    """Mixes a peer's estimate into the reward. Returns the mix, and how many outcomes it is worth.

    Claims are scaled to what the peer has delivered, so overstating all of them gains nothing. They are trusted only
    while they predict rewards better than the model's `p` does, so overstating some loses their use.
    """
    fair, trust = fair_claim(records, column, claim), sigmoid(-records[DOUBT, column])
    doubt = records[DOUBT, column] + counts * (log_loss(fair, reward) - log_loss(p, reward))
    records[DOUBT, column] = min(max(doubt, -MOST_TRUST), MOST_DOUBT)
    records[CLAIMED, column] = _KEPT * records[CLAIMED, column] + counts * claim
    records[DELIVERED, column] = _KEPT * records[DELIVERED, column] + counts * reward
    return reward + trust * CLAIM_SHARE * (fair - reward), 1.0 + CLAIM_WEIGHT * trust
