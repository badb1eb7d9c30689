"""One learner, then two shops that cooperate, with no server and no Redis. Run: python examples/notebook.py"""

import numpy as np

import coopzoom

rng = np.random.default_rng(1)
BEST_AGE = {"comic": 22, "atlas": 58, "tent": 38, "poles": 72}
visitors = [{"age": rng.uniform(18, 80), "device": rng.choice(["phone", "desk"])} for _ in range(4000)]


def click_rate(visitor, item):
    return 0.05 + 0.7 * np.exp(-(((visitor["age"] - BEST_AGE[item]) / 10) ** 2))


def click(visitor, item):
    return rng.random() < click_rate(visitor, item)


# One learner: choose, show, learn.
learner = coopzoom.create_learner(features={"age": "number", "device": "category"}, items=["comic", "atlas"], seed=1)
for visitor in visitors[:1000]:
    choice = learner.choose(visitor)
    learner.learn(choice, click(visitor, choice.item))

for age in (22, 58):
    estimates = learner.explain({"age": age, "device": "phone"})
    item, best = max(estimates.items(), key=lambda pair: pair[1].net)
    print(f"At {age}, show the {item}: it earns {best.mean:.2f} ({best.low:.2f} to {best.high:.2f})")

# A network: each shop may show the other's items, for a commission.
shops = {"books": ["comic", "atlas"], "outdoor": ["tent", "poles"]}
runs = {}
for name, solo in (("Alone", True), ("Together", False)):
    run = runs[name] = coopzoom.simulate(visitors, click, shops, expected=click_rate, commission=0.05, solo=solo)
    forwarded = np.mean(run.owner != run.node)
    print(f"{name}: {run.oracle_share:.0%} of the oracle, regret {run.regret.sum():.0f}, {forwarded:.0%} forwarded")
