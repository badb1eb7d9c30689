"""A market of clicks alone: 1,000 items in 20 categories, and 50 random candidates a request.

An item is clicked by 10% of the visitors whose segment likes its category, and by 1% of the others. Nothing in a
segment's name tells which category that is.
"""

import random
from collections import deque
from typing import NamedTuple

import numpy as np

from learner_core.impression import Outcome
from learner_core.rank import DczaRank
from learner_core.request import recommend
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Settings, Setup
from learner_core.visit import Visit

ITEMS, CATEGORIES, CANDIDATES, REQUESTS, SCORED_FROM = 1000, 20, 50, 30_000, 20_000
LIKED, OTHER = 0.10, 0.01
SETUP = Setup("shop", (Feature("segment", "category"),), settings=Settings("dcza-rank"))


class Run(NamedTuple):
    earned: float
    """The mean click rate of what was shown, from SCORED_FROM on."""
    regret_ratios: np.ndarray
    """Estimated ÷ true regret so far, at each request."""


def page_of(learner, context, sampler, count=1, rules=None, **visit):
    try:
        next(recommend(learner, context, sampler, count, rules, visit=Visit(**visit)))
    except StopIteration as done:
        return done.value
    raise AssertionError("a peer was called")


def play(seed, replaced=0.0, delay=0, learner=DczaRank):
    """`replaced` is the share of the items that are new in each 1,000 requests. The node has no catalogue."""
    rng, sampler, learner, waiting = random.Random(seed), Sampler(seed), learner(SETUP), deque()
    category = {}

    def new_item():
        id, kind = str(len(category)), rng.randrange(CATEGORIES)
        category[id] = kind
        return Item(id, features=(("category", (f"c{kind}",)),))

    items, rows = [new_item() for _ in range(ITEMS)], []
    for request in range(REQUESTS):
        for place in rng.sample(range(ITEMS), round(replaced * ITEMS)) if request % 1000 == 999 else ():
            items[place] = new_item()
        liked, candidates = rng.randrange(CATEGORIES), rng.sample(items, CANDIDATES)
        page = page_of(learner, {"segment": f"s{7 * liked % CATEGORIES}"}, sampler, candidates=candidates)
        rate = LIKED if category[page.slots[0].item] == liked else OTHER
        best = LIKED if any(category[item.id] == liked for item in candidates) else OTHER
        rows.append((rate, best - rate, page.regret))
        waiting.append(Outcome(page.slots[0], float(rng.random() < rate)))
        if len(waiting) > delay:
            learner.learn(waiting.popleft())
    rate, regret, estimated = np.transpose(rows)
    return Run(rate[SCORED_FROM:].mean(), estimated.cumsum() / np.maximum(regret.cumsum(), 1e-9))
