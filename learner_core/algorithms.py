"""The algorithms by name."""

from __future__ import annotations

from collections.abc import Callable

from learner_core.learner import Learner, Outcome, Snapshot
from learner_core.paper import Clup, Dcza
from learner_core.plus import DczaPlus
from learner_core.request import respond
from learner_core.sampler import Sampler
from learner_core.setup import Algorithm, Feature, Item, Peer, Settings, Setup

ALGORITHMS: dict[Algorithm, Callable[[Setup, Snapshot | None], Learner]] = {
    "dcza-plus": DczaPlus,
    "dcza": Dcza,
    "clup": Clup,
}


def create(setup: Setup, snapshot: Snapshot | None = None) -> Learner:
    """A snapshot goes with the setup under which it was taken. One of an unknown version raises `ValueError`."""
    return ALGORITHMS[setup.settings.algorithm](setup, snapshot)


def warm_up(algorithm: Algorithm) -> None:
    """Compiles the algorithm's kernels, or loads them from the cache, so that no request waits for that."""
    features = (Feature("x", "number", 0.0, 1.0), Feature("c", "category", values=("a",)))
    learner = create(Setup("node", features, (Item("item"),), (Peer("peer"),), Settings(algorithm)))
    context: dict[str, float | str] = {"x": 0.5, "c": "a"}
    learner.learn(Outcome(context, 1.0, item="item"))
    learner.learn(Outcome(context, 1.0, peer="peer"))
    learner.policy(context, learner.setup.everything, {}, slot=1)
    learner.explain(context)
    respond(learner, context, Sampler(0), None)
    if isinstance(learner, DczaPlus):
        learner.rehearse_changes()
