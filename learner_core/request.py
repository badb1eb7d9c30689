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
from learner_core.layout import Layout
from learner_core.learner import Appraiser, Learner, Question, Scores
from learner_core.offers import Call, Offer
from learner_core.rules import ANYTHING, Filter, Group, PageRules, Rules
from learner_core.sampler import Sampler
from learner_core.setup import Candidates, Floats, Item, Mask, Peer
from learner_core.sharing import shared_context, shared_viewed
from learner_core.softmax import SoftmaxScores
from learner_core.stand_ins import mark_stand_ins
from learner_core.visit import ANONYMOUS, Visit

_Drawn = tuple[int, float, Phase, bool, float]
"""A place, its probability and phase, whether a peer may turn that into training, and the estimated regret."""


@dataclass(slots=True)
class Ask:
    """Reply with the answers by peer, leaving out each peer that gave none."""

    questions: Mapping[str, Question]


@dataclass(slots=True)
class Page:
    slots: list[Impression]
    regret: float = 0.0
    """The net reward that the model thinks it has forgone, over all slots."""
    warnings: Sequence[str] = ()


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
    pinned = request.pin(rules.page) if rules and rules.page else ()
    candidates = gather(learner, context, sampler, count, rules, unavailable, visit, pinned)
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
        most = rules.page.max_peer_slots if rules and rules.page else None
        chosen = [shown for shown in page.slots if shown.phase != "pinned"]
        mark_stand_ins(chosen, choices.candidates, choices.scores, sampler, most)
    return page


def own_page(steps: Generator[Ask | Auction | Call, Any, Page]) -> Page:
    """Runs a request for which no peer is available."""
    try:
        step = next(steps)
    except StopIteration as done:
        page: Page = done.value
        return page
    raise AssertionError(f"a request with no peers yielded {step}")


class _Request:
    """The steps that may wait for peers. The learner's setup can change meanwhile."""

    __slots__ = ("answers", "context", "count", "layout", "learner", "rules", "sampler", "setup", "visit")

    def __init__(
        self, learner: Learner, context: Context, sampler: Sampler, count: int, rules: Rules | None, visit: Visit
    ) -> None:
        self.learner, self.setup, self.sampler = learner, learner.setup, sampler
        self.context, self.count, self.rules, self.visit = context, count, rules, visit
        self.answers: dict[str, Answer] | None = None
        self.layout: Layout | None = None

    def pin(self, rules: PageRules) -> Collection[str]:
        """Returns the pinned items. Their slots are the same in the holdout, so they record none."""
        self.layout = Layout(rules, self.count)
        self.layout.pin(self._wanted(), self._retrieve, lambda: Impression(self.context, phase="pinned"))
        return self.layout.taken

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
        calls, layout = [], self.layout
        free, most = self.count - len(layout.pinned) if layout else self.count, self.setup.settings.max_bidders
        for peer in bidders(appraiser, choices, free, most, self.sampler.uniform) if free else ():
            calls.append(call := self._call(peer, None))
            call.bids = min(peer.max_slots, free, layout.peer_slots if layout else free)
            call.optimism = OPTIMISM * appraiser.optimism(peer.name)
        offers = (yield Auction(calls)) if calls else {}
        if layout:
            offers = {peer: [bid for bid in bids if layout.admits(peer, bid)] for peer, bids in offers.items()}
        if self.learner.setup is not self.setup:
            return self._chosen_anew(choices.candidates, choices.candidates.mask(), offers)
        return with_bids(appraiser, self.context, choices, offers)

    def fill(self, choices: Choices, holdout: Holdout | None, share: float) -> Generator[Call, Any, Page]:
        page, among, layout = Page([]), choices.candidates.mask(), self.layout
        ahead = self._drawn_ahead(choices, holdout) if self.count > 1 and not layout else None
        left, failed, retrieved_at = len(among), False, -1
        while (slot := len(page.slots)) < self.count:
            if layout:
                if pinned := layout.pinned.pop(slot, None):
                    pinned.scope = choices.scores.scope
                    page.slots.append(pinned)
                    continue
                layout.narrow(choices, among)
                left = int(np.count_nonzero(among))
            # After a failed call the visitor waits for no other peer, unless there is nothing else to show.
            allowed = _at_hand_if_any(choices, among) if failed else among
            if not left or not (
                drawn := ahead[slot]
                if ahead
                else _draw(choices.candidates, choices.scores, allowed, slot, self.sampler, holdout)
            ):
                if retrieved_at == slot or not (more := self._more()):
                    break
                choices, among, retrieved_at = more, more.candidates.mask(), slot
                continue
            place, probability, phase, may_train, regret = drawn
            among[place], left = False, left - 1
            shown = Impression(self.context, "", None, phase, probability, 0.0, choices.scores.scope, self.answers)
            shown.holdout = share
            if failed and not (holdout and holdout.phase):
                shown.phase = "fallback"
            choice, failed = choices.candidates[place], False
            if isinstance(choice, Item):
                self._take_item(shown, choice, choices.candidates, place)
            elif offer := choices.bids.get(place):
                self._take_offer(shown, choice, offer, may_train)
                shown.is_bid, shown.upper_bound = True, offer.upper_bound
            else:
                offer = yield self._call(choice, choices.scores.scope)
                if not (failed := not offer or bool(layout and not layout.admits(choice.name, offer))):
                    self._take_offer(shown, choice, offer, may_train)
                if self.learner.setup is not self.setup:
                    choices = self._chosen_anew(choices.candidates, among, _unused_bids(choices, among))
                    among, left = choices.candidates.mask(), len(choices.candidates)
            if not failed:
                page.slots.append(shown)
                page.regret += regret
        if layout:
            page.slots += layout.unplaced()
            page.warnings = list(layout.warnings)
        return page

    def _drawn_ahead(self, choices: Choices, holdout: Holdout | None) -> list[_Drawn] | None:
        """All of the page's draws at once, which is quicker, unless one of them could be a call that fails."""
        scores, candidates, among = choices.scores, choices.candidates, choices.candidates.mask()
        if not isinstance(scores, SoftmaxScores) or len(candidates.peers) > len(choices.bids):
            return None
        if holdout and (holdout.phase or candidates.peers):
            return None
        drawn: list[_Drawn] = []
        for place, probability, net, best, luckiest in self.sampler.draw_page(scores, among, self.count):
            if holdout:
                probability = holdout.learner_drew(candidates, among, int(place), probability)
                among[int(place)] = False
            phase: Phase = "exploit" if net >= best else "explore"
            drawn.append((int(place), probability, phase, True, luckiest - net if luckiest > net else 0.0))
        return drawn

    def _take_item(self, shown: Impression, item: Item, candidates: Candidates, place: int) -> None:
        shown.item, shown.price = item.id, item.cost
        shown.memo = candidates.memo(place) if candidates.memo else b""
        if self.layout:
            self.layout.take_own(item.id)

    def _take_offer(self, shown: Impression, peer: Peer, offer: Offer, may_train: bool) -> None:
        shown.item, shown.best_guess, shown.estimate = offer.item.id, offer.best_guess, offer.estimate
        shown.peer, shown.share, shown.rename, shown.memo = peer.name, peer.share, peer.rename, offer.memo
        shown.price, shown.revenue_share, shown.referral = peer.commission, peer.revenue_share, offer.referral
        if may_train and not offer.best_guess and shown.phase in ("explore", "exploit"):
            shown.phase = "train"
        if self.layout:
            self.layout.take_offer(offer)

    def _more(self) -> Choices | None:
        """`distinct` can use up what was retrieved, while the catalogue has other items that would do."""
        if not (self.layout and (rest := self.layout.rest(self._wanted())) and (own := self._retrieve(rest))):
            return None
        return Choices(own, self.learner.score(self.context, own))

    def _wanted(self) -> Filter:
        return (self.rules.for_node(self.setup.name) if self.rules else ANYTHING).without(self.visit.viewing)

    def _retrieve(self, wanted: Filter) -> Candidates:
        return self.learner.retrieve(self.context, self.visit, wanted, self.count, self.sampler.uniform)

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
        own = self._retrieve(Filter(self._wanted().exclude, Group(frozenset(ids))))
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
    pinned: Collection[str] = (),
) -> Candidates:
    """A request's candidates: the own items that the learner retrieves, then the peers that may be called."""
    setup = learner.setup
    wanted = (rules.for_node(setup.name) if rules else ANYTHING).without(visit.viewing).without(pinned)
    own = learner.retrieve(context, visit, wanted, count, sampler.uniform)
    if visit.candidates is not None:
        return own
    peers: Sequence[Peer] = rules.peers(setup) if rules else setup.peers
    if unavailable:
        peers = [peer for peer in peers if peer.name not in unavailable]
    return setup.candidates if own is setup.own_candidates and peers is setup.peers else own.with_peers(peers)


def _draw(
    candidates: Candidates, scores: Scores, among: Mask, slot: int, sampler: Sampler, holdout: Holdout | None
) -> _Drawn | None:
    """None where the holdout's arm has nothing left to show."""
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
