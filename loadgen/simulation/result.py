"""What a simulation or a replay found."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from learner_core.learner import Learner
from learner_core.setup import Floats, Indexes
from loadgen.simulation.score import Score


@dataclass
class Commissions:
    """One node's commissions, in millionths."""

    paid: int = 0
    earned: int = 0


@dataclass(frozen=True)
class Result:
    score: Score
    accounts: dict[str, Commissions]
    seconds: float
    errors: Counter[str] = field(default_factory=Counter)
    """By cause."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Steps:
    """An entry for each row. Row r visits node r mod n."""

    item: Indexes
    """The index of the item shown in `Market.items`; −1 where nothing was shown."""
    node: Indexes
    """The index of the item's owner in the network; −1 where nothing was shown."""
    phase: NDArray[np.str_]
    probability: Floats
    """The probability of the visited node's choice, which is an own item or a peer."""
    reward: Floats
    net_reward: Floats
    regret: Floats
    """The oracle's expected net reward, less that of the item shown."""
    estimated_regret: Floats
    """The regret as the visited node's own model estimated it."""


@dataclass(frozen=True, kw_only=True)
class Simulated(Result):
    steps: Steps
    learners: Mapping[str, Learner]
    """Each node's learner, after it has learned every outcome."""
