"""Teaches each learner in this process, and times that."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from learner_core.algorithms import create, warm_up
from learner_core.context import read_context
from learner_core.impression import Impression, Outcome
from learner_core.learner import Learner
from learner_core.offers import Offer
from learner_core.request import recommend
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Setup
from loadgen.bench.speed.vowpal import Bandit
from loadgen.bench.speed.workload import Size, Visitor, Workload

_OFFER = Offer(Item("theirs"), True, None)


class Taught(NamedTuple):
    size: Size
    learner: Learner
    step_s: float
    """The mean CPU time to choose and to learn."""


def teach(size: Size, rival: Callable[[list[Visitor]], None] = lambda _: None) -> Taught:
    """`rival` gets each batch of visitors too, so that a slow moment of the machine falls on both alike."""
    warm_up("dcza-plus")
    features, items = tuple(map(Feature, size.feature_names)), tuple(map(Item, size.item_ids))
    learner = create(Setup("shop", features, items, tuple(Peer(f"peer-{number}") for number in range(size.peers))))
    crowd, sampler, spent_s = Workload(size), Sampler(1), 0.0
    for visitors in crowd.batches(size.outcomes):
        started = time.process_time()
        for visitor in visitors:
            _visit(learner, sampler, crowd, visitor)
        spent_s += time.process_time() - started
        rival(visitors)
    return Taught(size, learner, spent_s / size.outcomes)


def teach_both(size: Size, vowpal_model: Path) -> tuple[Taught, float]:
    """Also saves Vowpal Wabbit's model, and returns its mean CPU time to choose and to learn."""
    crowd, ids, spent_s = Workload(size), size.item_ids, []
    bandit = Bandit(ids)

    def teach_vowpal(visitors: list[Visitor]) -> None:
        started = time.process_time()
        for visitor in visitors:
            shared, item, probability = bandit.choose(visitor)
            bandit.learn(shared, item, probability, crowd.reward(visitor, ids[item]))
        spent_s.append(time.process_time() - started)

    taught = teach(size, teach_vowpal)
    bandit.save(vowpal_model)
    return taught, sum(spent_s) / size.outcomes


def _visit(learner: Learner, sampler: Sampler, crowd: Workload, visitor: Visitor) -> None:
    context, _ = read_context(learner.setup, visitor)
    request = recommend(learner, context, sampler)
    try:
        next(request)
        request.send(_OFFER)
    except StopIteration as done:
        shown: Impression = done.value.slots[0]
        learner.learn(Outcome(shown, crowd.reward(visitor, shown.peer or shown.item)))
