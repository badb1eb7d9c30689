"""What a node answers a caller with: one item for a call, or several bids. A called node never forwards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from learner_core.conditions import Payload
from learner_core.context import Context
from learner_core.impression import Referral, Scope
from learner_core.learner import Learner, Policy, Scores
from learner_core.rules import ANYTHING, Filter
from learner_core.sampler import Sampler
from learner_core.setup import Candidates, Item, ItemValues, Peer
from learner_core.softmax import SoftmaxScores
from learner_core.visit import ANONYMOUS, Visit

_NEARLY = 0.85
"""A pick that is expected to earn this share of the best is as good a guess."""


@dataclass(slots=True)
class Call:
    """Reply with an `Offer` that passes the filter, or with None. All of it is in the peer's names, and may be sent."""

    peer: Peer
    context: Context
    scope: Scope
    filter: Filter
    viewed: Sequence[ItemValues] = ()
    bids: int = 0
    """In an `Auction`, the most bids that are wanted."""
    optimism: float = 1.0
    """The share of a bid's `upper_bound` − `estimate` that the caller will credit."""


@dataclass(slots=True)
class Offer:
    item: Item
    best_guess: bool
    estimate: float | None
    """The expected reward in a first slot: for a bid that of its item, and for a call that of the best item."""
    upper_bound: float | None = None
    """The optimistic reward by which the peer explores. Only a bid has one."""
    memo: bytes = b""
    referral: Referral | None = None
    payload: Payload = field(default_factory=dict)
    """As the caller got it, for its rules."""


def respond(
    learner: Learner,
    context: Context,
    sampler: Sampler,
    scope: Scope,
    wanted: Filter = ANYTHING,
    visit: Visit = ANONYMOUS,
) -> Offer | None:
    if not (own := learner.retrieve(context, visit, wanted, 1, sampler.uniform)):
        return None
    among = own.mask()
    policy = _score(learner, context, own, scope).policy(among)
    place, best, _ = sampler.draw(policy, among)
    return Offer(own.items[place], _is_best_guess(policy, place, best), best, memo=own.memo(place) if own.memo else b"")


def bid(
    learner: Learner,
    context: Context,
    sampler: Sampler,
    wanted: Filter = ANYTHING,
    visit: Visit = ANONYMOUS,
    count: int = 1,
    optimism: float = 1.0,
) -> list[Offer]:
    """Explores only as far as the caller credits, or an untried item that always lost would hide a good one."""
    if not (own := learner.retrieve(context, visit, wanted, count, sampler.uniform)):
        return []
    scores, among, offers = _score(learner, context, own, None), own.mask(), []
    upper_bounds = scores.upper_bounds.copy() if isinstance(scores, SoftmaxScores) else None
    if isinstance(scores, SoftmaxScores):
        scores.temper(optimism)
    for _ in range(min(count, len(among))):
        policy = scores.policy(among)
        place, best, _ = sampler.draw(policy, among)
        among[place] = False
        offer = Offer(own.items[place], _is_best_guess(policy, place, best), policy.net.item(place))
        offer.upper_bound = None if upper_bounds is None else upper_bounds.item(place)
        offer.memo = own.memo(place) if own.memo else b""
        offers.append(offer)
    return offers


def _score(learner: Learner, context: Context, own: Candidates, scope: Scope) -> Scores:
    setup = learner.setup
    return learner.offer(context, setup.offerable if own.items is setup.items else Candidates.free(own.items), scope)


def _is_best_guess(policy: Policy, place: int, best: float) -> bool:
    return policy.phase == "exploit" if policy.phase else policy.net.item(place) >= _NEARLY * best
