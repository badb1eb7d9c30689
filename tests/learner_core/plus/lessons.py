"""A small shop, and seeded outcomes to teach it."""

import json
import random
from dataclasses import replace

from learner_core.learner import Snapshot
from learner_core.plus import DczaPlus
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from tests.learner_core.shorthand import explain, lesson


def items(*ids):
    return tuple(Item(str(id)) for id in ids)


SHOP = Setup(
    features=(Feature("x"), Feature("y"), Feature("device", "category")),
    items=items("low", "high", "dull"),
    peers=(Peer("partner", commission=0.05, revenue_share=0.1),),
)
VISITOR = {"x": 0.9, "y": 0.4, "device": "phone"}


def limited(setup, megabytes):
    return replace(setup, settings=Settings(max_model_mb=megabytes))


def outcomes(count, setup=SHOP, seed=0):
    """The item "low" suits a low x, and "high" a high one. Some values are missing, and `y` has ties."""
    rng = random.Random(seed)
    for _ in range(count):
        x = rng.random()
        context = {"x": x, "y": round(rng.gauss(0, 1), 1), "device": rng.choice(["phone", "tablet", "desk"])}
        context = {name: value for name, value in context.items() if rng.random() < 0.95}
        choice = rng.choice(setup.items + setup.peers)
        if isinstance(choice, Peer):
            yield lesson(context, float(rng.random() < 0.4), peer=choice.name, best_guess=rng.random() < 0.7)
        else:
            chance = {"low": 1 - x, "high": x}.get(choice.id, 0.1)
            yield lesson(context, float(rng.random() < chance), item=choice.id)


def teach(learner, count, seed=0):
    for outcome in outcomes(count, learner.setup, seed):
        learner.learn(outcome)
    return learner


def means(learner, context=VISITOR):
    names = [item.id for item in learner.setup.items] + [peer.name for peer in learner.setup.peers]
    return {name: estimate.mean for name, estimate in zip(names, explain(learner, context), strict=True)}


def restored(learner):
    snapshot = learner.snapshot()
    arrays = {name: array.copy() for name, array in snapshot.arrays.items()}
    return DczaPlus(learner.setup, Snapshot(snapshot.version, json.loads(json.dumps(snapshot.state)), arrays))


def bits(learner):
    snapshot = learner.snapshot()
    return snapshot.state, {name: (array.shape, array.tobytes()) for name, array in snapshot.arrays.items()}
