"""What peers add to a page of 10 and its learning, in process. Each is called at once, and costs nothing itself."""

from __future__ import annotations

import random
import time

from learner_core.algorithms import warm_up
from learner_core.impression import Outcome
from learner_core.offers import Offer
from learner_core.rank import DczaRank
from learner_core.request import Page, recommend
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Settings, Setup

PAGES, ITEMS = 2000, 1000


def page_cost(peers: int) -> tuple[float, int]:
    """A page's CPU time, and the bytes of the model of the peers after all pages."""
    warm_up("dcza-rank")
    features, others = (Feature("device", "category"), Feature("age")), tuple(Peer(f"p{n}") for n in range(peers))
    learner = DczaRank(Setup("scale", features, (), others, Settings("dcza-rank")))
    learner.stage(Item(str(number)) for number in range(ITEMS))
    learner.commit()
    rng, sampler, started = random.Random(0), Sampler(0), time.process_time()
    for _ in range(PAGES):
        steps = recommend(learner, {"device": rng.choice("abc"), "age": rng.uniform(18, 80)}, sampler, 10)
        try:
            next(steps)
            while True:
                steps.send(Offer(Item(f"theirs-{rng.random()}"), True, None))
        except StopIteration as done:
            page: Page = done.value
        for slot, shown in enumerate(page.slots):
            learner.learn(Outcome(shown, float(rng.random() < 0.1), slot))
    spent = time.process_time() - started
    return spent / PAGES, sum(array.nbytes for array in learner.peers.snapshot().arrays.values())
