"""One request: ask, sample, call, fall back.

`recommend` is a generator. It yields what to send and receives the reply, so the service drives it over HTTP and the
simulator in memory.
"""

from __future__ import annotations

from collections.abc import Collection, Generator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from learner_core.context import Context, shared_with
from learner_core.learner import Answer, Learner, Phase, Question, Scope
from learner_core.rules import ANYTHING, Filter, Rules
from learner_core.sampler import Sampler
from learner_core.setup import Item, Mask, Peer, Setup

_NEARLY = 0.85
"""A pick that is expected to earn this share of the best is as good a guess."""


@dataclass(slots=True)
class Ask:
    """Reply with the answers by peer, leaving out each peer that gave none."""

    questions: Mapping[str, Question]


@dataclass(slots=True)
class Call:
    """Reply with an `Offer` that passes the filter, or with None."""

    peer: Peer
    context: Context
    scope: Scope
    filter: Filter


@dataclass(slots=True)
class Offer:
    item: Item
    best_guess: bool
    estimate: float | None


@dataclass(slots=True)
class Decision:
    """One slot of an answer. `peer` and `offer` are set where the item is a peer's."""

    item: Item
    phase: Phase
    probability: float
    regret: float
    scope: Scope
    answers: Mapping[str, Answer]
    peer: Peer | None = None
    offer: Offer | None = None


def recommend(
    learner: Learner,
    context: Context,
    sampler: Sampler,
    count: int = 1,
    rules: Rules | None = None,
    away: Collection[str] = (),
) -> Generator[Ask | Call, Any, list[Decision]]:
    """Fills up to `count` slots, calling none of the peers that are `away`."""
    setup = learner.setup
    among = _without(setup, rules.choices(setup) if rules else setup.everything, away)
    holdout = setup.settings.holdout
    evenly = holdout > 0 and sampler.uniform() < holdout
    decisions: list[Decision] = []
    answers: Mapping[str, Answer] = {}
    failed = False

    questions = learner.questions(context, among) if np.count_nonzero(among) else {}
    if questions:
        answers = yield Ask({name: _for_peer(setup, name, question) for name, question in questions.items()})
        among = _without(setup, among, questions.keys() - answers.keys())
        setup, among = learner.setup, _carry(among, setup, learner.setup, rules)

    while np.count_nonzero(among):
        # After a failed call the visitor waits for no other peer, unless there is no own item to show.
        allowed = own if failed and np.count_nonzero(own := among & setup.own) else among
        policy = learner.policy(context, allowed, answers, len(decisions))
        if answers and any(question.scope != policy.scope for question in questions.values()):
            answers = {}  # the cell split while a peer was awaited, so they are about another cell
            policy = learner.policy(context, allowed, answers, len(decisions))
        choice, best, luckiest = sampler.draw(policy, allowed, evenly)
        probability, net = policy.probability.item(choice), policy.net.item(choice)
        if holdout:
            by_holdout = holdout / int(np.count_nonzero(allowed))
            probability = by_holdout + (1 - holdout) * probability
            holdout = by_holdout / probability  # the chance that this is a holdout request, given the draws so far
        phase: Phase = "holdout" if evenly else "fallback" if failed else policy.phase or _phase(net, best)

        peer = offer = None
        if choice < len(setup.items):
            item: Item | None = setup.items[choice]
        else:
            peer = setup.peers[choice - len(setup.items)]
            wanted = (rules.for_node(peer.name) if rules else ANYTHING).blocking(peer.block_tags)
            offer = yield Call(peer, shared_with(peer, context), policy.scope, wanted)
            item = offer.item if offer else None
            if offer and not offer.best_guess and policy.phase is None and phase in ("explore", "exploit"):
                phase = "train"

        failed = item is None
        if item is not None:
            regret = max(luckiest - net, 0.0)
            decisions.append(Decision(item, phase, probability, regret, policy.scope, answers, peer, offer))
            if len(decisions) == count:
                break
        among = among.copy()
        among[choice] = False
        setup, among = learner.setup, _carry(among, setup, learner.setup, rules)
    return decisions


def respond(
    learner: Learner, context: Context, sampler: Sampler, scope: Scope, wanted: Filter = ANYTHING
) -> Offer | None:
    """Picks an own item for a caller's visitor. A called node never forwards."""
    among = wanted.items(learner.setup)
    if not np.count_nonzero(among):
        return None
    policy = learner.offer(context, among, scope)
    choice, best, _ = sampler.draw(policy, among)
    best_guess = policy.phase == "exploit" if policy.phase else policy.net.item(choice) >= _NEARLY * best
    return Offer(learner.setup.items[choice], best_guess, best)


def _phase(net: float, best: float) -> Phase:
    return "exploit" if net >= best else "explore"


def _for_peer(setup: Setup, name: str, question: Question) -> Question:
    peer = setup.peers[setup.peer_choice[name] - len(setup.items)]
    return Question(shared_with(peer, question.context), question.scope)


def _without(setup: Setup, among: Mask, peers: Collection[str]) -> Mask:
    if peers:
        among = among.copy()
        among[[setup.peer_choice[name] for name in peers if name in setup.peer_choice]] = False
    return among


def _carry(among: Mask, old: Setup, new: Setup, rules: Rules | None) -> Mask:
    """The choices still open, renumbered if the setup changed while a peer was awaited."""
    if new is old:
        return among
    places = [old.item_choice.get(item.id) for item in new.items] + [old.peer_choice.get(p.name) for p in new.peers]
    carried = np.array([place is not None and among[place] for place in places], np.bool_)
    return carried & rules.choices(new) if rules else carried
