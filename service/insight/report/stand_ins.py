"""Finds the slots of a holdout request that show what a peer's visitor would have got without that peer."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from learner_core.context import Context
from learner_core.learner import Learner
from learner_core.request import Decision
from learner_core.rules import Rules
from learner_core.sampler import Sampler
from learner_core.setup import Floats, Mask, Setup
from service.store.records import StandIn


def stand_ins(
    learner: Learner,
    context: Context,
    sampler: Sampler,
    decisions: Sequence[Decision],
    rules: Rules | None,
    away: Collection[str],
) -> dict[int, StandIn]:
    """By slot. Draws the slate that the learner would have given this holdout request, and calls no peer.

    Where that has a peer, the substitute is the best own item that is not in it. A slot stands in for the peer if the
    holdout happened to put the substitute there, which it does once in as many times as there are choices.
    """
    setup = learner.setup
    allowed = _allowed(setup, rules, away)
    if not np.count_nonzero(allowed[len(setup.items) :]):
        return {}
    choices, left = int(np.count_nonzero(allowed)), allowed.copy()
    sent: dict[int, tuple[str, Floats]] = {}
    for slot, decision in enumerate(decisions[:choices]):
        policy = learner.policy(context, left, decision.answers, slot)
        choice, _, _ = sampler.draw(policy, left)
        if choice >= len(setup.items):
            sent[slot] = setup.peers[choice - len(setup.items)].name, policy.net.copy()
        left[choice] = False

    found, spare = {}, np.flatnonzero(left & setup.own)
    for slot, (peer, net) in sent.items():
        if not len(spare):
            found[slot] = StandIn(peer, 1, is_empty=True)
        elif not decisions[slot].peer and decisions[slot].item.id == setup.items[spare[net[spare].argmax()]].id:
            found[slot] = StandIn(peer, choices)
    return found


def _allowed(setup: Setup, rules: Rules | None, away: Collection[str]) -> Mask:
    allowed = (rules.choices(setup) if rules else setup.everything).copy()
    allowed[[setup.peer_choice[name] for name in away if name in setup.peer_choice]] = False
    return allowed
