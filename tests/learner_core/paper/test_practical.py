import math
import random

import pytest

from learner_core.paper import Clup, Dcza, practical_settings
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Setup
from tests.learner_core.network import visit


@pytest.mark.parametrize("features", [0, 1, 4, 64])
@pytest.mark.parametrize("rows", [None, 1, 20_000, 10**12])
def test_the_settings_are_usable_at_any_size(features, rows):
    dcza, clup = (practical_settings(algorithm, features, rows) for algorithm in ("dcza", "clup"))
    assert 0 < dcza.explore_scale < math.inf and 3 <= dcza.rho <= 10
    assert 0 < clup.explore_scale < math.inf and 1 < clup.horizon <= 10**9


@pytest.mark.parametrize("learner", [Dcza, Clup])
def test_three_shops_pass_through_every_phase_and_earn_more_than_alone(learner):
    rows, names = 6000, "012"
    features = (Feature("x", "number", 0.0, 1.0), Feature("y", "number", 0.0, 1.0))
    settings = practical_settings(learner.algorithm, len(features), rows)
    learners = {}
    for name in names:
        items, peers = (Item(name + "0"), Item(name + "1")), tuple(Peer(n, 0.05) for n in names if n != name)
        learners[name] = learner(Setup(name, features, items, peers, settings))
    source, sampler, earned, alone, phases = random.Random(0), Sampler(0), 0.0, 0.0, set()
    for row in range(rows):
        name, x, y = names[row % 3], source.random(), source.random()
        wanted = f"{int(3 * x)}{int(2 * y)}"
        rewards = {
            shop + k: float(source.random() < (0.7 if shop + k == wanted else 0.05)) for shop in names for k in "01"
        }
        decision, net = visit(learners, name, {"x": x, "y": y}, rewards.get, sampler)
        phases.add(decision.phase)
        earned += net
        alone += 0.7 if wanted[0] == name else 0.05
    assert phases == {"explore", "train", "exploit"}
    assert earned > 1.2 * alone
