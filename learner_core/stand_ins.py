"""Finds the slots of a holdout page that show what a peer's visitor would have got without that peer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from learner_core.impression import Impression, StandIn
from learner_core.learner import Scores
from learner_core.sampler import Sampler
from learner_core.setup import Candidates, Floats, Peer


def mark_stand_ins(
    page: Sequence[Impression],
    candidates: Candidates,
    scores: Scores,
    sampler: Sampler,
    max_peer_slots: int | None = None,
) -> None:
    """Draws the page that the learner would have given this holdout request, and calls no peer.

    Where that has a peer, the substitute is the best own item that is not in it. A slot stands in for the peer if the
    holdout happened to put the substitute there, which it does once in as many times as there are candidates.
    """
    left = candidates.mask()
    sent: dict[int, tuple[str, Floats]] = {}
    for slot in range(min(len(page), len(candidates))):
        if len(sent) == max_peer_slots:
            left[len(candidates.items) :] = False
        if not left.any():
            break
        policy = scores.policy(left, slot)
        place, _, _ = sampler.draw(policy, left)
        if isinstance(choice := candidates[place], Peer):
            sent[slot] = choice.name, policy.net
        left[place] = False

    spare = np.flatnonzero(left[: len(candidates.items)])
    for slot, (peer, net) in sent.items():
        if not len(spare):
            page[slot].stand_in = StandIn(peer, 1, is_empty=True)
        elif not page[slot].peer and page[slot].item == candidates.items[spare[net[spare].argmax()]].id:
            page[slot].stand_in = StandIn(peer, len(candidates))
