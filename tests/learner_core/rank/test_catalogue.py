"""What dcza-rank retrieves from a catalogue, and how the catalogue changes."""

import random
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest

from learner_core.algorithms import inspect
from learner_core.impression import Outcome
from learner_core.offers import Offer
from learner_core.rank import DczaRank, catalogue
from learner_core.rank.kernels import layout, tuning
from learner_core.rank.retrieval import read_memo
from learner_core.rank.terms import words
from learner_core.request import gather, recommend
from learner_core.rules import Rules, Selector
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from learner_core.visit import Interaction, Visit
from tests.learner_core.network import drive
from tests.learner_core.rank.market import page_of
from tests.learner_core.test_checks import model, stored

SETUP = Setup("shop", (Feature("device", "category"),), settings=Settings("dcza-rank"))


def product(number, tags=()):
    features = ("title", f"series{number // 5} thing"), ("brand", (f"brand {number % 40}",))
    return Item(str(number), tags=tags or ("rare",) * (number % 400 == 399), features=features)


def shop(size=2000, setup=SETUP):
    learner = DczaRank(setup)
    learner.stage(map(product, range(size)))
    learner.commit()
    return learner


def take(learner, *ids):
    """One visitor's interactions."""
    for place, id in enumerate(ids):
        learner.observe(Interaction.after(ids[max(place - 500, 0) : place], id))


def shown(learner, count=10, rules=None, seed=0, **visit):
    return [slot.item for slot in page_of(learner, {}, Sampler(seed), count, rules, **visit).slots]


def test_a_new_visitor_gets_what_others_take_and_one_visitor_makes_nothing_trend():
    learner = shop()
    for _ in range(5):
        for id in ("7", "1200", "55"):
            take(learner, id)
    take(learner, *["1999", "1998"] * 3000)
    assert set(shown(learner, 3)) == {"7", "1200", "55"}


def test_items_that_are_taken_together_or_alike_come_with_their_reasons():
    learner = shop()
    for _ in range(10):
        take(learner, "10", "1500")
        take(learner, "20", "1700")
    assert (
        shown(learner, 1, viewing=["10"]) == shown(learner, 1, Rules([Selector("shop", "10")]), past=["10"]) == ["1500"]
    )
    found = gather(learner, {}, Sampler(0), visit=Visit(viewing=["10"]))
    reasons = {item.id: e.reasons for item, e in zip(found.items, inspect(learner).explain({}, found), strict=True)}
    assert "taken together" in reasons["1500"] and "alike" in reasons["11"]
    assert "10" not in reasons


@pytest.mark.parametrize("size", [0, 3, 110, 111, 2000])
def test_a_page_is_full_of_distinct_items_whatever_is_excluded(size):
    learner, barred = shop(size), [Selector("shop", str(number)) for number in range(max(size - 60, 0))]
    for rules in (None, Rules(barred)):
        page = shown(learner, 50, rules)
        assert len(set(page)) == len(page) == min(size, 50)
    assert set(page).isdisjoint(selector.id for selector in barred)


def test_only_and_exclude_reach_the_whole_catalogue():
    learner, rare = shop(), {"399", "799", "1199", "1599", "1999"}
    assert set(shown(learner, rules=Rules(only=[Selector(tag="rare")]))) == rare
    assert set(shown(learner, rules=Rules(only=[Selector(tag="rare"), Selector("shop", "3")]))) == rare | {"3"}
    many = [Selector("shop", str(number)) for number in range(300, 800)]
    page = shown(learner, 50, Rules([Selector(tag="rare")], many))
    assert len(page) == 50 and set(page) <= {selector.id for selector in many} - rare
    assert shown(learner, rules=Rules(only=[])) == []


def test_nothing_of_a_change_is_seen_before_it_is_committed():
    learner = shop(3)
    learner.stage(map(product, range(3, 500)))
    learner.stage([product(0)], shown=False)
    assert sorted(shown(learner)) == ["0", "1", "2"]
    learner.commit(["1"])
    seen = {id for seed in range(60) for id in shown(learner, 50, seed=seed)}
    assert len(seen) > 300 and seen.isdisjoint(["0", "1"])


def test_an_item_that_is_not_shown_keeps_what_was_learned():
    learner = shop()
    for _ in range(5):
        take(learner, "7")
    learner.stage([product(7)], shown=False)
    learner.commit()
    assert "7" not in shown(learner, 50) + shown(learner, candidates=[Item("7"), Item("8")])
    learner.stage([product(7)])
    learner.commit()
    assert shown(learner, 1) == ["7"]


def test_an_outcome_is_learned_from_the_signals_that_its_item_had_when_it_was_chosen():
    early, late = shop(200), shop(200)
    (slot,) = page_of(early, {}, Sampler(0), past=["1"]).slots
    early.learn(Outcome(slot, 1.0))
    take(late, "1", slot.item)
    late.learn(Outcome(slot, 1.0))
    assert (
        early.weights.ranker.mean.tolist()
        == late.weights.ranker.mean.tolist()
        != shop(200).weights.ranker.mean.tolist()
    )


def test_an_update_is_the_laplace_step_of_a_plain_logistic_regression():
    learner, rng = shop(1), random.Random(0)
    ranker = learner.weights.ranker
    item_prior = tuning.ITEM_PRIOR * (1 + tuning.SHORT_LIST_PRIOR * tuning.SHORT_LIST / (tuning.SHORT_LIST + 1))
    take(learner, "0")
    (slot,) = page_of(learner, {}, Sampler(0), past=["0"]).slots
    x, y = np.append(read_memo(slot.memo)[0], 1.0), float(rng.random() < 0.9)
    start, precision = np.append(ranker.mean, 0.0), np.diag(1 / np.append(np.diag(ranker.covariance), item_prior))
    weights = start.copy()
    for _ in range(200):
        p = 1 / (1 + np.exp(-weights @ x))
        curvature = precision + p * (1 - p) * np.outer(x, x)
        weights += 0.2 * np.linalg.solve(curvature, (y - p) * x - precision @ (weights - start))
    learner.learn(Outcome(slot, y))
    assert np.append(ranker.mean, ranker.items[1, layout.WEIGHT]) == pytest.approx(weights, abs=2e-3)
    assert ranker.covariance == pytest.approx(np.linalg.inv(curvature)[:-1, :-1], rel=1e-2, abs=1e-3)


def live(learner, rng, turn):
    """Items come and go, and visitors take them and are shown them."""
    learner.stage(map(product, range(200 * turn, 200 * turn + 300)))
    learner.commit(map(str, range(200 * turn - 200, 200 * turn)))
    for _ in range(30):
        past = [str(200 * turn + rng.randrange(300)) for _ in range(4)]
        given = [replace(product(rng.randrange(10**6)), id=f"found {rng.random()}")] if rng.random() < 0.2 else None
        take(learner, *past)
        page = page_of(learner, {"device": rng.choice("ab")}, Sampler(turn), 3, past=past, candidates=given)
        for slot, each in enumerate(page.slots):
            learner.learn(Outcome(each, float(rng.random() < 0.3), slot))


def test_restarts_change_no_bit_and_items_that_are_gone_are_forgotten(monkeypatch):
    monkeypatch.setattr(catalogue, "MIN_IDLE", 300)
    steady, restarting = DczaRank(SETUP), DczaRank(SETUP)
    for turn in range(12):
        live(steady, random.Random(turn), turn)
        live(restarting, random.Random(turn), turn)
        restarting = DczaRank(SETUP, stored(restarting.snapshot()))
        assert model(restarting) == model(steady)
    assert len(steady.catalogue.ids.by_number) < 1200
    assert {int(id) // 100 for seed in range(20) for id in shown(steady, 50, seed=seed)} == {22, 23, 24}


def test_old_prices_are_forgotten_and_a_candidate_in_use_is_not(monkeypatch):
    monkeypatch.setattr(catalogue, "MIN_IDLE", 50)
    learner = DczaRank(SETUP)
    for day in range(500):
        learner.stage([Item("tent", features=(("price", 100 + day / 100),))])
        learner.commit()
        for id in ("evergreen", f"passing {day}"):
            learner.learn(Outcome(page_of(learner, {}, Sampler(0), candidates=[Item(id)]).slots[0], 1.0))
    assert len(learner.catalogue.terms.by_number) < 60 > len(learner.catalogue.ids.by_number)
    assert learner.weights.ranker.items[learner.catalogue.ids.numbers["evergreen"], layout.OUTCOMES] == 500


def test_probabilities_are_true_with_both_halves_of_the_holdout():
    learner = shop(3, replace(SETUP, peers=(Peer("p"),), settings=Settings("dcza-rank", holdout=0.5)))
    take(learner, "2")
    sampler, seen, reported, by_phase = Sampler(1), Counter(), {}, defaultdict(set)
    for _ in range(2000):
        page, _ = drive(recommend(learner, {}, sampler, 2), lambda call: Offer(Item("theirs"), True, None))
        path = tuple(slot.item for slot in page)
        seen.update([(), path[:1], path])
        reported |= {path[:1]: page[0].probability, path: page[1].probability}
        by_phase[page[0].phase].add(path)
    for path, probability in reported.items():
        assert seen[path] / seen[path[:-1]] == pytest.approx(probability, abs=2 / seen[path[:-1]] ** 0.5), path
    assert by_phase["holdout"] == {("2", "0"), ("2", "1")}
    assert by_phase["solo"] and not any("theirs" in path for path in by_phase["solo"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [("Café-Crème 2", ["café", "crème"]), ("Синий ЗОНТ", ["синий", "зонт"]), ("हिन्दी किताब", ["हिन्दी", "किताब"])],
)
def test_text_is_split_into_words_in_any_script(text, expected):
    assert words(text) == expected
