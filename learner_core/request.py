"""One request: ask, score, sample, call, fall back.

`recommend` is a generator. It yields what to send and receives the reply, so the service drives it over HTTP and the
simulator in memory.
"""

from __future__ import annotations

from collections.abc import Collection, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from learner_core.context import Context, shared_with
from learner_core.holdout import Holdout
from learner_core.impression import Impression, Phase, Scope
from learner_core.learner import Learner, Question, Scores
from learner_core.rules import ANYTHING, Filter, Group, Rules
from learner_core.sampler import Sampler
from learner_core.setup import Candidates, Floats, Item, Mask, Peer
from learner_core.stand_ins import mark_stand_ins
from learner_core.visit import ANONYMOUS, Visit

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
class Page:
    slots: list[Impression]
    regret: float = 0.0
    """The net reward that the model thinks it has forgone, over all slots."""


def recommend(
    learner: Learner,
    context: Context,
    sampler: Sampler,
    count: int = 1,
    rules: Rules | None = None,
    unavailable: Collection[str] = (),
    visit: Visit = ANONYMOUS,
) -> Generator[Ask | Call, Any, Page]:
    """Fills up to `count` slots, and calls none of the `unavailable` peers."""
    setup, page, share = learner.setup, Page([]), learner.setup.settings.holdout
    candidates = gather(learner, context, sampler, count, rules, unavailable, visit)
    holdout = None
    if share:
        holdout = Holdout(share, sampler.uniform() if visit.holdout_draw is None else visit.holdout_draw, candidates)

    def still_open(among: Mask) -> Candidates:
        """The candidates not yet used, as a setup that changed while a peer was awaited has them."""
        now, left = learner.setup, [candidates[place] for place in np.flatnonzero(among).tolist()]
        ids, names = {c.id for c in left if isinstance(c, Item)}, {c.name for c in left if isinstance(c, Peer)}
        wanted = Filter((rules.for_node(now.name) if rules else ANYTHING).exclude, Group(frozenset(ids)))
        own = learner.retrieve(context, visit, wanted, count, sampler.uniform)
        return own.with_peers([peer for peer in now.peers if peer.name in names])

    answers = None
    if questions := learner.questions(context, candidates):
        answers = dict((yield Ask(_for_peers(candidates, questions))))
        candidates = _without(candidates, questions.keys() - answers.keys())
        if learner.setup is not setup:
            setup, candidates = learner.setup, still_open(candidates.mask())
    scores = learner.score(context, candidates, answers)
    if answers and any(question.scope != scores.scope for question in questions.values()):
        answers = {}  # the cell split while a peer was awaited, so they are about another cell
        scores = learner.score(context, candidates)
    at_first, among = (candidates, scores), candidates.mask()
    left, failed = len(among), False

    while left and len(page.slots) < count:
        # After a failed call the visitor waits for no other peer, unless there is no own item to show.
        allowed = _own_if_any(candidates, among) if failed else among
        if not (drawn := _draw(candidates, scores, allowed, len(page.slots), sampler, holdout)):
            break
        place, probability, phase, may_train, regret = drawn
        among[place], left = False, left - 1
        shown = Impression(context, "", None, phase, probability, 0.0, scores.scope, answers or None, holdout=share)
        if failed and not (holdout and holdout.phase):
            shown.phase = "fallback"
        choice, failed = candidates[place], False
        if isinstance(choice, Item):
            shown.item, shown.price = choice.id, choice.cost
            shown.memo = candidates.memo(place) if candidates.memo else b""
        else:
            wanted = (rules.for_node(choice.name) if rules else ANYTHING).blocking(choice.block_tags)
            if offer := (yield Call(choice, shared_with(choice, context), scores.scope, wanted)):
                _take_offer(shown, choice, offer, may_train)
            failed = not offer
            if learner.setup is not setup:
                setup, candidates = learner.setup, still_open(among)
                scores, among, left = learner.score(context, candidates, answers), candidates.mask(), len(candidates)
        if not failed:
            page.slots.append(shown)
            page.regret += regret

    if holdout and holdout.phase and at_first[0].peers and at_first[0].popularity is None:
        mark_stand_ins(page.slots, *at_first, sampler)
    return page


def first_slot_chances(learner: Learner, scores: Scores, candidates: Candidates) -> Floats:
    """Each candidate's probability, with the holdout mixed in. There must be a candidate."""
    among = candidates.mask()
    chances, holdout = scores.policy(among).probability, Holdout(learner.setup.settings.holdout, 1.0, candidates)
    return holdout.mixture(holdout.arms(candidates, scores, chances, among, 0))


def gather(
    learner: Learner,
    context: Context,
    sampler: Sampler,
    count: int = 1,
    rules: Rules | None = None,
    unavailable: Collection[str] = (),
    visit: Visit = ANONYMOUS,
) -> Candidates:
    """A request's candidates: the own items that the learner retrieves, then the peers that may be called."""
    setup = learner.setup
    wanted = (rules.for_node(setup.name) if rules else ANYTHING).without(visit.viewing)
    own = learner.retrieve(context, visit, wanted, count, sampler.uniform)
    if visit.candidates is not None:
        return own
    peers: Sequence[Peer] = rules.peers(setup) if rules else setup.peers
    if unavailable:
        peers = [peer for peer in peers if peer.name not in unavailable]
    return setup.candidates if own is setup.own_candidates and peers is setup.peers else own.with_peers(peers)


def respond(
    learner: Learner, context: Context, sampler: Sampler, scope: Scope, wanted: Filter = ANYTHING
) -> Offer | None:
    """Picks an own item for a caller's visitor. A called node never forwards."""
    setup = learner.setup
    if not (own := learner.retrieve(context, ANONYMOUS, wanted, 1, sampler.uniform)):
        return None
    items = own.items
    candidates = setup.offerable if items is setup.items else Candidates.free(items)
    among = candidates.mask()
    policy = learner.offer(context, candidates, scope).policy(among)
    place, best, _ = sampler.draw(policy, among)
    best_guess = policy.phase == "exploit" if policy.phase else policy.net.item(place) >= _NEARLY * best
    return Offer(items[place], best_guess, best)


def _draw(
    candidates: Candidates, scores: Scores, among: Mask, slot: int, sampler: Sampler, holdout: Holdout | None
) -> tuple[int, float, Phase, bool, float] | None:
    """A place, its probability and phase, whether a peer may turn that into training, and the estimated regret.

    None where the holdout's arm has nothing left to show.
    """
    policy = scores.policy(among, slot)
    if holdout:
        arms = holdout.arms(candidates, scores, policy.probability, among, slot)
        place, best, luckiest = sampler.draw(policy, among, holdout.weights(arms))
        if place < 0:
            return None
        probability, phase = holdout.drew(arms, place), holdout.phase or policy.phase
    else:
        place, best, luckiest = sampler.draw(policy, among)
        probability, phase = policy.probability.item(place), policy.phase
    net = policy.net.item(place)
    return place, probability, phase or ("exploit" if net >= best else "explore"), not phase, max(luckiest - net, 0.0)


def _for_peers(candidates: Candidates, questions: Mapping[str, Question]) -> dict[str, Question]:
    peers = {peer.name: peer for peer in candidates.peers}
    return {name: Question(shared_with(peers[name], each.context), each.scope) for name, each in questions.items()}


def _take_offer(shown: Impression, peer: Peer, offer: Offer, may_train: bool) -> None:
    shown.item, shown.best_guess, shown.estimate = offer.item.id, offer.best_guess, offer.estimate
    shown.peer, shown.share = peer.name, peer.share
    shown.price, shown.revenue_share = peer.commission, peer.revenue_share
    if may_train and not offer.best_guess and shown.phase in ("explore", "exploit"):
        shown.phase = "train"


def _without(candidates: Candidates, peers: Collection[str]) -> Candidates:
    return candidates.with_peers([peer for peer in candidates.peers if peer.name not in peers])


def _own_if_any(candidates: Candidates, among: Mask) -> Mask:
    own = among.copy()
    own[len(candidates.items) :] = False
    return own if np.count_nonzero(own) else among
