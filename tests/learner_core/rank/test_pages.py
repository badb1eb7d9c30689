"""A page that is drawn or learned at once comes out as one that is taken slot by slot."""

import random
from dataclasses import replace

import numpy as np
import pytest

from learner_core import request
from learner_core.algorithms import create
from learner_core.impression import Outcome
from learner_core.rank.kernels import ranking, sources
from learner_core.sampler import Sampler
from learner_core.setup import Item, Settings, Setup
from tests.learner_core.rank.market import page_of
from tests.learner_core.rank.test_catalogue import SETUP, shop, take
from tests.learner_core.shorthand import altered
from tests.learner_core.test_checks import model


def visited(holdout=0.0):
    learner, rng = shop(400, replace(SETUP, settings=Settings("dcza-rank", holdout))), random.Random(0)
    for _ in range(50):
        take(learner, *(str(int(400 ** rng.random()) - 1) for _ in range(5)))
    return learner


def outcomes_of(page, rng):
    return [Outcome(shown, float(rng.random() < 0.2), slot) for slot, shown in enumerate(page.slots)]


@pytest.mark.parametrize("holdout", [0.0, 0.3])
@pytest.mark.parametrize("algorithm", ["dcza-rank", "dcza-plus"])
def test_drawing_ahead_changes_no_item_probability_or_regret(monkeypatch, algorithm, holdout):
    short_list = Setup("shop", (), tuple(map(Item, "abcdef")), (), Settings("dcza-plus", holdout))
    learner, rng = visited(holdout) if algorithm == "dcza-rank" else create(short_list), random.Random(0)
    for seed in range(30):
        for outcome in outcomes_of(page_of(learner, {}, Sampler(seed), 10), rng):
            learner.learn(outcome)

    def pages(sampler):
        return [page_of(learner, {}, sampler, 10) for _ in range(50)]

    draws, draw_page = [], Sampler.draw_page
    monkeypatch.setattr(Sampler, "draw_page", lambda *given: draws.append(1) or draw_page(*given))
    at_once = pages(Sampler(1))
    assert len(draws) > 25
    monkeypatch.setattr(request._Request, "_drawn_ahead", lambda *_: None)
    assert at_once == pages(Sampler(1))


def taught_both_ways(context_of, alter=lambda outcome: outcome):
    at_once, one_by_one, sampler, rng = visited(), visited(), Sampler(0), random.Random(0)
    for _ in range(100):
        outcomes = outcomes_of(page_of(at_once, context_of(rng), sampler, 10), rng)
        outcomes[3] = alter(outcomes[3])
        at_once.learn_page(outcomes)
        for outcome in outcomes:
            one_by_one.learn(outcome)
    return at_once, one_by_one


def test_a_usual_page_is_learned_in_one_kernel_to_the_same_bits(monkeypatch):
    calls, learn_page = [], ranking.learn_page
    monkeypatch.setattr(ranking, "learn_page", lambda *given: calls.append(learn_page(*given)))
    at_once, one_by_one = taught_both_ways(lambda _: {})
    assert len(calls) == 100
    assert model(at_once) == model(one_by_one)


@pytest.mark.parametrize("fields", [{"memo": b""}, {"peer": "other"}, {"caller": "other"}, {"earlier": 0.5}])
def test_a_page_with_an_unusual_slot_is_learned_slot_by_slot(fields):
    at_once, one_by_one = taught_both_ways(lambda _: {}, lambda outcome: altered(outcome, **fields))
    assert model(at_once) == model(one_by_one)


def test_a_page_with_a_context_teaches_nearly_the_same():
    learners = taught_both_ways(lambda rng: {"device": rng.choice(["phone", "desk"])})
    items = request.Candidates.of([Item(str(number)) for number in range(400)])
    at_once, one_by_one = (each.score({"device": "phone"}, items).policy(items.mask()).net for each in learners)
    assert learners[0].weights.cell_count > 0
    assert at_once == pytest.approx(one_by_one, rel=0.1)


@pytest.mark.parametrize("seed", range(20))
def test_the_top_of_a_source_is_that_of_a_plain_sort(seed):
    rng = np.random.default_rng(seed)
    values = (rng.integers(0, 40, rng.integers(0, 300)) * 10.0 ** rng.integers(-30, 30)).astype(np.float32)
    expected = [place for place in np.argsort(-values, kind="stable") if values[place] > 0][:15]
    assert sources._top(values, 15).tolist() == expected
