"""The algorithms by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from learner_core.impression import Impression, Outcome
from learner_core.inspector import Inspector
from learner_core.learner import Bid, Learner, Snapshot
from learner_core.offers import respond
from learner_core.paper import Clup, Dcza
from learner_core.paper.inspector import PaperInspector
from learner_core.plus import DczaPlus
from learner_core.plus.inspector import PlusInspector
from learner_core.rank import DczaRank
from learner_core.rank.inspector import RankInspector
from learner_core.sampler import Sampler
from learner_core.setup import Algorithm, Feature, Item, Peer, Settings, Setup
from learner_core.softmax import SoftmaxScores


class Implementation(NamedTuple):
    learner: Callable[[Setup, Snapshot | None], Learner]
    inspector: Callable[[Any], Inspector]


ALGORITHMS: dict[Algorithm, Implementation] = {
    "dcza-plus": Implementation(DczaPlus, PlusInspector),
    "dcza-rank": Implementation(DczaRank, RankInspector),
    "dcza": Implementation(Dcza, PaperInspector),
    "clup": Implementation(Clup, PaperInspector),
}


def create(setup: Setup, snapshot: Snapshot | None = None) -> Learner:
    """A snapshot goes with the setup under which it was taken. One of an unknown version raises `ValueError`."""
    return ALGORITHMS[setup.settings.algorithm].learner(setup, snapshot)


def inspect(learner: Learner) -> Inspector:
    return ALGORITHMS[learner.setup.settings.algorithm].inspector(learner)


def warm_up(algorithm: Algorithm) -> None:
    """Compiles the algorithm's kernels, or loads them from the cache, so that no request waits for that."""
    features = (Feature("x", "number", 0.0, 1.0), Feature("c", "category", values=("a",)))
    peers = (Peer("peer"), Peer("bidder", bids=True))
    learner = create(Setup("node", features, (Item("item"),), peers, Settings(algorithm)))
    context: dict[str, float | str] = {"x": 0.5, "c": "a"}
    bid = Impression(context, "item", "bidder", estimate=1.0, is_bid=True, bids={"bidder": 1.0})
    for shown in (Impression(context, "item"), Impression(context, "item", "peer"), bid):
        learner.learn(Outcome(shown, 1.0))
        learner.learn(Outcome(shown, 0.5, earlier=1.0))
    if learner.appraiser:
        learner.appraiser.optimism("bidder")
        learner.appraiser.appraise(context, [Bid(peers[1], 1.0, 1.0, True)])
    candidates = learner.setup.candidates
    scores = learner.score(context, candidates)
    scores.policy(candidates.mask(), slot=1)
    if isinstance(scores, SoftmaxScores):
        Sampler(0).draw_page(scores, candidates.mask(), 2)
    inspect(learner).explain(context, candidates)
    respond(learner, context, Sampler(0), None)
    if isinstance(learner, (DczaPlus, DczaRank)):
        learner.rehearse_changes()
