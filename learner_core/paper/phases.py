"""Which phase a cell is in, and which choices it draws from: the paper's CLUPmax and CLUPcoop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from learner_core.impression import Answer, Phase
from learner_core.setup import Floats, Mask

_MAX_COUNT = 2**53  # a peer's answer can be any integer, and counters are floats


class Quotas(NamedTuple):
    """The control functions' values. A counter must pass its quota, not only reach it."""

    explore: float
    """D1, for an own item, and D3, for a peer."""
    train: float
    """D2."""


def choose(plays: Floats, under_trained: Mask, net: Floats, own: int, among: Mask, quota: float) -> tuple[Phase, Mask]:
    """The first `own` candidates are items."""
    under_explored = among & (plays <= quota)
    if np.count_nonzero(under_explored[:own]):
        under_explored[own:] = False
        return "explore", under_explored
    if np.count_nonzero(peers := among & under_trained):
        return "train", peers
    if np.count_nonzero(under_explored):
        return "explore", under_explored
    return "exploit", among & (net == net[among].max())


def trained(so_far: float, plays: float, answer: Answer) -> float:
    """N^tr after a peer's answer: its count, less our own plays of it.

    With prompt feedback that is never below `so_far`, which includes our own trainings. Holding it there ends the
    training of a peer that keeps no count, has lost it, or understates it to be called more.
    """
    return so_far if answer is None else max(so_far, min(max(answer, 0), _MAX_COUNT) - plays)
