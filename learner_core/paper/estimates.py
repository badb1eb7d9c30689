"""Sample means and their uncertainty. The paper's choices use the means alone."""

from __future__ import annotations

import numpy as np

from learner_core.setup import Floats

_Z_95 = 1.959964


def means(plays: Floats, rewards: Floats, unplayed: float, top: float) -> Floats:
    """`top` is the highest reward, and may have been lowered since these were learned."""
    return np.minimum(np.where(plays > 0, rewards / np.where(plays > 0, plays, 1), unplayed), top)


def spreads(plays: Floats, mean: Floats, usual: float, top: float) -> Floats:
    """The standard deviation of the Beta posterior: rewards of 0 or `top` vary the most.

    The prior is worth one reward at the node's `usual` mean. A uniform one is far too wide where rewards are rare.
    """
    prior = min(usual / top, 0.5)
    share = (plays * mean / top + 1) / (plays + 1 / prior)
    return top * np.sqrt(share * (1 - share) / (plays + 1 / prior + 1))


def intervals(plays: Floats, mean: Floats, top: float) -> tuple[Floats, Floats]:
    """Wilson's 95% interval, which for an unplayed choice is the whole range."""
    share, z2 = mean / top, _Z_95**2
    centre = (plays * share + z2 / 2) / (plays + z2)
    reach = _Z_95 * np.sqrt(plays * share * (1 - share) + z2 / 4) / (plays + z2)
    return np.clip(top * (centre - reach), 0.0, mean), np.clip(top * (centre + reach), mean, top)
