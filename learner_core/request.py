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
from learner_core.impression import Answer, Impression, Phase, Scope
from learner_core.learner import Learner, Question
from learner_core.rules import ANYTHING, Filter, Rules
from learner_core.sampler import Sampler
from learner_core.setup import Candidates, Item, Mask, Peer, Setup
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
    setup, page = learner.setup, Page([])
    candidates = gather(learner, context, sampler, count, rules, unavailable, visit)
    holdout = share = setup.settings.holdout
    evenly = holdout > 0 and (sampler.uniform() if visit.holdout_draw is None else visit.holdout_draw) < holdout

    answers = None
    if questions := learner.questions(context, candidates):
        candidates, answers = yield from _ask(learner, candidates, questions, rules)
        setup = learner.setup
    scores = learner.score(context, candidates, answers)
    if answers and any(question.scope != scores.scope for question in questions.values()):
        answers = {}  # the cell split while a peer was awaited, so they are about another cell
        scores = learner.score(context, candidates)
    at_first, among = (candidates, scores), candidates.mask()
    left, failed = len(among), False

    while left and len(page.slots) < count:
        # After a failed call the visitor waits for no other peer, unless there is no own item to show.
        allowed = _own_if_any(candidates, among) if failed else among
        policy = scores.policy(allowed, len(page.slots))
        place, best, luckiest = sampler.draw(policy, allowed, evenly)
        probability, net = policy.probability.item(place), policy.net.item(place)
        if holdout:
            by_holdout = holdout / int(np.count_nonzero(allowed))
            probability = by_holdout + (1 - holdout) * probability
            holdout = by_holdout / probability  # the chance that this is a holdout request, given the draws so far
        among[place], left = False, left - 1

        shown = Impression(context, "", None, "exploit", probability, 0.0, scores.scope, answers or None, holdout=share)
        shown.phase = "holdout" if evenly else "fallback" if failed else policy.phase or _phase(net, best)
        choice, failed = candidates[place], False
        if isinstance(choice, Item):
            shown.item, shown.price = choice.id, choice.cost
        else:
            wanted = (rules.for_node(choice.name) if rules else ANYTHING).blocking(choice.block_tags)
            offer = yield Call(choice, shared_with(choice, context), scores.scope, wanted)
            if offer:
                _take_offer(shown, choice, offer, may_train=policy.phase is None)
            failed = not offer
            if learner.setup is not setup:
                setup, candidates = learner.setup, _still_open(candidates, among, learner.setup, rules)
                scores, among, left = learner.score(context, candidates, answers), candidates.mask(), len(candidates)
        if not failed:
            page.slots.append(shown)
            page.regret += max(luckiest - net, 0.0)

    if evenly and at_first[0].peers:
        mark_stand_ins(page.slots, *at_first, sampler)
    return page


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
    if not (items := wanted.items(setup)):
        return None
    candidates = setup.offerable if items is setup.items else Candidates.free(items)
    among = candidates.mask()
    policy = learner.offer(context, candidates, scope).policy(among)
    place, best, _ = sampler.draw(policy, among)
    best_guess = policy.phase == "exploit" if policy.phase else policy.net.item(place) >= _NEARLY * best
    return Offer(items[place], best_guess, best)


def _ask(
    learner: Learner, candidates: Candidates, questions: Mapping[str, Question], rules: Rules | None
) -> Generator[Ask, Any, tuple[Candidates, dict[str, Answer]]]:
    """Returns the answers, and the candidates less the peers that gave none."""
    setup, peers = learner.setup, {peer.name: peer for peer in candidates.peers}
    answers = yield Ask({name: Question(shared_with(peers[name], q.context), q.scope) for name, q in questions.items()})
    candidates = _without(candidates, questions.keys() - answers.keys())
    if learner.setup is not setup:
        candidates = _still_open(candidates, candidates.mask(), learner.setup, rules)
    return candidates, dict(answers)


def _phase(net: float, best: float) -> Phase:
    return "exploit" if net >= best else "explore"


def _take_offer(shown: Impression, peer: Peer, offer: Offer, may_train: bool) -> None:
    shown.item, shown.best_guess, shown.estimate = offer.item.id, offer.best_guess, offer.estimate
    shown.peer, shown.price, shown.revenue_share, shown.share = (
        peer.name,
        peer.commission,
        peer.revenue_share,
        peer.share,
    )
    if may_train and not offer.best_guess and shown.phase in ("explore", "exploit"):
        shown.phase = "train"


def _without(candidates: Candidates, peers: Collection[str]) -> Candidates:
    return candidates.with_peers([peer for peer in candidates.peers if peer.name not in peers])


def _own_if_any(candidates: Candidates, among: Mask) -> Mask:
    own = among.copy()
    own[len(candidates.items) :] = False
    return own if np.count_nonzero(own) else among


def _still_open(candidates: Candidates, among: Mask, setup: Setup, rules: Rules | None) -> Candidates:
    """The candidates not yet used, as a setup that changed while a peer was awaited has them."""
    left = [candidates[place] for place in np.flatnonzero(among).tolist()]
    ids, names = {c.id for c in left if isinstance(c, Item)}, {c.name for c in left if isinstance(c, Peer)}
    now = rules.candidates(setup) if rules else setup.candidates
    return Candidates.of([item for item in now.items if item.id in ids], [p for p in now.peers if p.name in names])
