"""A caller's side of bids: whom to ask, and the choices that their bids make."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from learner_core import softmax
from learner_core.context import Context
from learner_core.learner import Appraiser, Bid, Scores
from learner_core.offers import Call, Offer
from learner_core.setup import Candidates, Peer
from learner_core.softmax import SoftmaxScores

OPTIMISM = 0.4
"""The share of their optimism that choices keep. An item that is bid is tried on several nodes' visitors, so each node
need explore less."""
RETRY_SHARE = 0.05
"""This share of requests also asks a peer that is not expected to win, so that one which gets better is noticed."""


@dataclass(slots=True)
class Auction:
    """Reply with each peer's bids by its name, leaving out those that gave none."""

    calls: Sequence[Call]


class Choices(Struct):
    """What a page is filled from. A peer that bids is a candidate once for each of its bids."""

    candidates: Candidates
    scores: Scores
    bids: Mapping[int, Offer] = {}
    """By place."""

    def worths(self) -> dict[str, float]:
        """The optimistic reward of each bidder's best bid, as that is what it wins by."""
        assert isinstance(self.scores, SoftmaxScores)
        best: dict[str, float] = {}
        bounds, keep, own = self.scores.upper_bounds, self.candidates.keep, len(self.candidates.items)
        for place in self.bids:
            name, kept = self.candidates.peers[place - own].name, keep.item(place)
            best[name] = max(best.get(name, 0.0), bounds.item(place) / kept if kept else 0.0)
        return best


def bidders(appraiser: Appraiser, choices: Choices, count: int, most: int, uniform: Callable[[], float]) -> list[Peer]:
    """The peers whose best bid could beat the last own item of the page: the `most` likeliest."""
    candidates, scores, own = choices.candidates, choices.scores, len(choices.candidates.items)
    assert isinstance(scores, SoftmaxScores)
    net = scores.upper_bounds - candidates.price
    net[:own] -= (1.0 - OPTIMISM) * (scores.upper_bounds[:own] - scores.table[softmax.MEAN, :own])
    to_beat = np.partition(net[:own], own - count).item(own - count) if own >= count else -np.inf
    hopes = [
        (hope + appraiser.margin(peer.name), uniform(), peer)
        for hope, peer in zip(net[own:].tolist(), candidates.peers, strict=True)
        if peer.bids
    ]
    hopes.sort(key=lambda each: each[:2], reverse=True)
    asked = [peer for hope, _, peer in hopes[:most] if hope >= to_beat]
    if len(asked) < len(hopes) and uniform() < RETRY_SHARE:
        *_, other = hopes[len(asked) + int(uniform() * (len(hopes) - len(asked)))]
        return [*asked[: most - 1], other]
    return asked


def with_bids(
    appraiser: Appraiser, context: Context, choices: Choices, offers: Mapping[str, Sequence[Offer]]
) -> Choices:
    """Puts their bids in the place of the peers that bid. One that was not asked, or gave none, is left out."""
    candidates, scores, own = choices.candidates, choices.scores, len(choices.candidates.items)
    assert isinstance(scores, SoftmaxScores)
    called = [(place, peer) for place, peer in enumerate(candidates.peers, own) if not peer.bids]
    made = [(peer, offer) for peer in candidates.peers if peer.bids for offer in offers.get(peer.name, ())]
    tables = [scores.table[: softmax.ROWS, :own]]
    if called:
        tables.append(scores.table[: softmax.ROWS, [place for place, _ in called]])
    if made:
        bids = [Bid(peer, offer.estimate, offer.upper_bound, offer.best_guess) for peer, offer in made]
        tables.append(appraiser.appraise(context, bids))
    joined = candidates.with_peers([peer for _, peer in called] + [peer for peer, _ in made])
    table = np.ascontiguousarray(np.concatenate(tables, axis=1))
    scores = SoftmaxScores(table, joined.price, scores.position_bias)
    scores.temper(OPTIMISM)
    by_place = {place: offer for place, (_, offer) in enumerate(made, own + len(called))}
    return Choices(joined, scores, by_place)
