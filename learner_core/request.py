"""One request: ask, score, take bids, sample, call, fall back.

`recommend` is a generator. It yields what to send and receives the reply, so the service drives it over HTTP and the
simulator in memory.
"""

from __future__ import annotations

from collections.abc import Collection, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from learner_core.auction import OPTIMISM, Auction, Choices, bidders, with_bids
from learner_core.context import Context
from learner_core.holdout import Holdout
from learner_core.impression import Answer, Impression, Phase, Scope
from learner_core.learner import Appraiser, Learner, Question, Scores
from learner_core.offers import Call, Offer
from learner_core.rules import ANYTHING, Filter, Group, Rules
from learner_core.sampler import Sampler
from learner_core.setup import Candidates, Floats, Item, Mask, Peer
from learner_core.sharing import shared_context, shared_viewed
from learner_core.stand_ins import mark_stand_ins
from learner_core.visit import ANONYMOUS, Visit


@dataclass(slots=True)
class Ask:
    """Reply with the answers by peer, leaving out each peer that gave none."""

    questions: Mapping[str, Question]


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
) -> Generator[Ask | Auction | Call, Any, Page]:
    """Fills up to `count` slots, and calls none of the `unavailable` peers."""
    request = _Request(learner, context, sampler, count, rules, visit)
    candidates = gather(learner, context, sampler, count, rules, unavailable, visit)
    holdout = None
    if share := learner.setup.settings.holdout:
        holdout = Holdout(share, sampler.uniform() if visit.holdout_draw is None else visit.holdout_draw, candidates)

    if questions := learner.questions(context, candidates):
        choices = yield from request.ask(candidates, questions)
    else:
        choices = Choices(candidates, learner.score(context, candidates))
    if candidates.peers and learner.setup.has_bidders and (appraiser := learner.appraiser):
        choices = yield from request.auction(appraiser, choices)

    page = yield from request.fill(choices, holdout, share)
    if choices.bids and page.slots:
        page.slots[0].bids = choices.worths()
    if holdout and holdout.phase and choices.candidates.peers and candidates.popularity is None:
        mark_stand_ins(page.slots, choices.candidates, choices.scores, sampler)
    return page


class _Request:
    """The steps that may wait for peers. The learner's setup can change meanwhile."""

    __slots__ = ("answers", "context", "count", "learner", "rules", "sampler", "setup", "visit")

    def __init__(
        self, learner: Learner, context: Context, sampler: Sampler, count: int, rules: Rules | None, visit: Visit
    ) -> None:
        self.learner, self.setup, self.sampler = learner, learner.setup, sampler
        self.context, self.count, self.rules, self.visit = context, count, rules, visit
        self.answers: dict[str, Answer] | None = None

    def ask(self, candidates: Candidates, questions: Mapping[str, Question]) -> Generator[Ask, Any, Choices]:
        learner, context = self.learner, self.context
        answers = dict((yield Ask(_for_peers(candidates, questions))))
        candidates = _without(candidates, questions.keys() - answers.keys())
        if learner.setup is not self.setup:
            candidates = self._still_open(candidates, candidates.mask())
        scores = learner.score(context, candidates, answers)
        if answers and any(question.scope != scores.scope for question in questions.values()):
            return Choices(candidates, learner.score(context, candidates))  # the answers' cell has split meanwhile
        self.answers = answers or None
        return Choices(candidates, scores)

    def auction(self, appraiser: Appraiser, choices: Choices) -> Generator[Auction, Any, Choices]:
        calls = []
        for peer in bidders(appraiser, choices, self.count, self.setup.settings.max_bidders, self.sampler.uniform):
            calls.append(call := self._call(peer, None))
            call.bids, call.optimism = min(peer.max_slots, self.count), OPTIMISM * appraiser.optimism(peer.name)
        offers = (yield Auction(calls)) if calls else {}
        if self.learner.setup is not self.setup:
            return self._chosen_anew(choices.candidates, choices.candidates.mask(), offers)
        return with_bids(appraiser, self.context, choices, offers)

    def fill(self, choices: Choices, holdout: Holdout | None, share: float) -> Generator[Call, Any, Page]:
        page, among = Page([]), choices.candidates.mask()
        left, failed = len(among), False
        while left and len(page.slots) < self.count:
            candidates, scores, bids = choices
            # After a failed call the visitor waits for no other peer, unless there is nothing else to show.
            allowed = _at_hand_if_any(choices, among) if failed else among
            if not (drawn := _draw(candidates, scores, allowed, len(page.slots), self.sampler, holdout)):
                break
            place, probability, phase, may_train, regret = drawn
            among[place], left = False, left - 1
            shown = Impression(self.context, "", None, phase, probability, 0.0, scores.scope, self.answers)
            shown.holdout = share
            if failed and not (holdout and holdout.phase):
                shown.phase = "fallback"
            choice, failed = candidates[place], False
            if isinstance(choice, Item):
                shown.item, shown.price = choice.id, choice.cost
                shown.memo = candidates.memo(place) if candidates.memo else b""
            elif offer := bids.get(place):
                _take_offer(shown, choice, offer, may_train)
                shown.is_bid, shown.upper_bound = True, offer.upper_bound
            else:
                if offer := (yield self._call(choice, scores.scope)):
                    _take_offer(shown, choice, offer, may_train)
                failed = not offer
                if self.learner.setup is not self.setup:
                    choices = self._chosen_anew(candidates, among, _unused_bids(choices, among))
                    among, left = choices.candidates.mask(), len(choices.candidates)
            if not failed:
                page.slots.append(shown)
                page.regret += regret
        return page

    def _call(self, peer: Peer, scope: Scope) -> Call:
        wanted = (self.rules.for_node(peer.name) if self.rules else ANYTHING).blocking(peer.block_tags)
        context = shared_context(self.context, peer.share, peer.rename)
        return Call(peer, context, scope, wanted, shared_viewed(self.visit.viewed, peer))

    def _chosen_anew(self, candidates: Candidates, among: Mask, offers: Mapping[str, Sequence[Offer]]) -> Choices:
        """A peer that has begun or ceased to bid meanwhile is left out, so that none gets a slot too many."""
        learner, bade = self.learner, {peer.name: peer.bids for peer in candidates.peers}
        candidates = self._still_open(candidates, among)
        candidates = _without(candidates, {peer.name for peer in candidates.peers if peer.bids != bade[peer.name]})
        choices = Choices(candidates, learner.score(self.context, candidates, self.answers))
        if self.setup.has_bidders and (appraiser := learner.appraiser):
            return with_bids(appraiser, self.context, choices, offers)
        return choices

    def _still_open(self, candidates: Candidates, among: Mask) -> Candidates:
        """The candidates not yet used, as the learner's new setup has them."""
        self.setup = now = self.learner.setup
        left = [candidates[place] for place in np.flatnonzero(among).tolist()]
        ids, names = {c.id for c in left if isinstance(c, Item)}, {c.name for c in left if isinstance(c, Peer)}
        wanted = Filter((self.rules.for_node(now.name) if self.rules else ANYTHING).exclude, Group(frozenset(ids)))
        own = self.learner.retrieve(self.context, self.visit, wanted, self.count, self.sampler.uniform)
        return own.with_peers([peer for peer in now.peers if peer.name in names])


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
    return {
        name: Question(shared_context(each.context, peers[name].share, peers[name].rename), each.scope)
        for name, each in questions.items()
    }


def _take_offer(shown: Impression, peer: Peer, offer: Offer, may_train: bool) -> None:
    shown.item, shown.best_guess, shown.estimate = offer.item.id, offer.best_guess, offer.estimate
    shown.peer, shown.share, shown.rename, shown.memo = peer.name, peer.share, peer.rename, offer.memo
    shown.price, shown.revenue_share, shown.referral = peer.commission, peer.revenue_share, offer.referral
    if may_train and not offer.best_guess and shown.phase in ("explore", "exploit"):
        shown.phase = "train"


def _without(candidates: Candidates, peers: Collection[str]) -> Candidates:
    return candidates.with_peers([peer for peer in candidates.peers if peer.name not in peers])


def _at_hand_if_any(choices: Choices, among: Mask) -> Mask:
    """Own items and bids, which nobody waits for."""
    at_hand = among.copy()
    at_hand[len(choices.candidates.items) : len(among) - len(choices.bids)] = False
    return at_hand if np.count_nonzero(at_hand) else among


def _unused_bids(choices: Choices, among: Mask) -> dict[str, list[Offer]]:
    unused: dict[str, list[Offer]] = {}
    for place, offer in choices.bids.items():
        if among[place]:
            unused.setdefault(choices.candidates.peers[place - len(choices.candidates.items)].name, []).append(offer)
    return unused
