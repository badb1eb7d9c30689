"""Whom a node asks for bids, and the page that it makes of them."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from learner_core.algorithms import ALGORITHMS, create
from learner_core.auction import Auction
from learner_core.impression import Outcome
from learner_core.offers import Offer, bid
from learner_core.paper import practical_settings
from learner_core.request import recommend
from learner_core.rules import Filter, Rules, Selector
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, ItemFeature, Peer, Settings, Setup
from learner_core.visit import Visit
from loadgen.simulation.simulate import SimulatedNetwork
from tests.learner_core.network import drive
from tests.learner_core.shorthand import lesson
from tests.learner_core.test_checks import model, stored

X = (Feature("x", "number", 0.0, 1.0),)
OWN = {"own-good": 0.4, "own-poor": 0.1}
WARES = {"p": {"p1": 0.7, "p2": 0.55, "p3": 0.5}, "q": {"q1": 0.25}, "dud": {"d1": 0.01}}
RATES = OWN | {id: rate for wares in WARES.values() for id, rate in wares.items()}
BIDDERS = (Peer("p", bids=True, max_slots=2), Peer("q", bids=True), Peer("dud", bids=True))


def truthfully(step):
    if not isinstance(step, Auction):
        return Offer(Item("called"), True, 0.5)
    return {
        call.peer.name: [Offer(Item(id), True, rate, rate) for id, rate in WARES[call.peer.name].items()][: call.bids]
        for call in step.calls
    }


def page(learner, count=1, reply=truthfully, seed=0, sampler=None, **options):
    return drive(recommend(learner, {"x": 0.5}, sampler or Sampler(seed), count, **options), reply)


def trade(learner, requests, count=1, reply=truthfully, rates=RATES):
    """Returns how often each peer was asked, and each item shown."""
    rng, sampler, seen = random.Random(0), Sampler(0), Counter()
    for _ in range(requests):
        slots, sent = page(learner, count, reply, sampler=sampler)
        seen.update(call.peer.name for step in sent if isinstance(step, Auction) for call in step.calls)
        for slot, shown in enumerate(slots):
            seen[shown.item] += 1
            learner.learn(Outcome(shown, float(rng.random() < rates[shown.item]), slot))
    return seen


def node(algorithm, peers=BIDDERS, **settings):
    return create(Setup("shop", X, tuple(map(Item, OWN)), peers, Settings(algorithm, **settings)))


@pytest.fixture(params=["dcza-plus", "dcza-rank"], scope="module")
def trained(request):
    learner = node(request.param)
    trade(learner, 500, count=4)
    return learner.setup, stored(learner.snapshot())


@pytest.fixture
def learner(trained):
    return create(*trained)


def test_a_page_is_filled_by_net_reward_and_a_peer_wins_at_most_its_slots(learner):
    slots, (auction,) = page(learner, 4)
    assert [shown.item for shown in slots] == ["p1", "p2", "own-good", "q1"]
    assert {call.peer.name: call.bids for call in auction.calls} == {"p": 2, "q": 1, "dud": 1}
    assert [shown.is_bid for shown in slots] == [True, True, False, True]
    learner.configure(replace(learner.setup, peers=(replace(BIDDERS[0], commission=0.6), *BIDDERS[1:])))
    assert [shown.item for shown in page(learner, 2)[0]] == ["own-good", "q1"]


def test_a_peer_that_cannot_win_is_seldom_asked_and_is_noticed_when_it_gets_better(learner, monkeypatch):
    seen = trade(learner, 400)
    assert seen["p"] == 400
    assert 0 < seen["dud"] < 40
    monkeypatch.setitem(WARES, "dud", {"d2": 0.95})
    assert trade(learner, 400, rates=RATES | {"d2": 0.95})["d2"] > 200


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank"])
def test_no_more_than_max_bidders_are_asked_and_each_gets_its_turn(algorithm):
    learner, asked = node(algorithm, max_bidders=2), Counter()
    for seed in range(60):
        _, (auction,) = page(learner, seed=seed)
        assert len(auction.calls) == 2
        asked.update(call.peer.name for call in auction.calls)
    assert min(asked[name] for name in WARES) > 25


def test_a_peer_that_gives_no_bid_costs_no_second_wait_and_no_slot(learner):
    slots, sent = page(learner, 2, lambda step: {})
    assert ([shown.item for shown in slots], len(sent)) == (["own-good", "own-poor"], 1)


def test_a_peer_that_is_down_or_ruled_out_is_not_asked_nor_any_for_given_candidates(learner):
    _, (auction,) = page(learner, 4, rules=Rules(exclude=[Selector("p")]), unavailable={"dud"})
    assert [call.peer.name for call in auction.calls] == ["q"]
    assert page(learner, visit=Visit(candidates=[Item("own-good")]))[1] == []


def test_a_bidder_is_told_only_what_is_shared_under_its_names(learner):
    peer = replace(BIDDERS[0], share_viewed=("title",), rename=(("x", "y"),), block_tags=("adult",))
    learner.configure(replace(learner.setup, peers=(peer, replace(BIDDERS[1], share=()))))
    slots, (auction,) = page(learner, 4, visit=Visit(viewed=[(("title", "Tent"), ("cost", 3.0))]))
    told = {call.peer.name: (call.context, call.viewed, call.filter) for call in auction.calls}
    assert told == {"p": ({"y": 0.5}, [(("title", "Tent"),)], Filter().blocking(["adult"])), "q": ({}, [], Filter())}
    assert Outcome(slots[0], 1.0).for_peer("shop").shown.context == {"y": 0.5}


def test_after_a_failed_call_bids_still_fill_the_page(learner):
    learner.configure(replace(learner.setup, peers=(*BIDDERS, Peer("called"))))
    for _ in range(200):
        learner.learn(lesson({"x": 0.5}, 1.0, peer="called"))
    slots, sent = page(learner, 2, lambda step: truthfully(step) if isinstance(step, Auction) else None)
    assert ([shown.item for shown in slots], slots[0].phase, len(sent)) == (["p1", "p2"], "fallback", 2)


@pytest.mark.parametrize("peers", [BIDDERS[1:], (replace(BIDDERS[0], bids=False), *BIDDERS[1:])])
def test_a_peer_removed_or_changed_while_bids_are_awaited_wins_nothing(learner, peers):
    def reply(step):
        learner.configure(replace(learner.setup, peers=peers))
        return truthfully(step)

    assert [shown.item for shown in page(learner, 2, reply)[0]] == ["own-good", "q1"]


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank"])
def test_probabilities_are_true_given_the_bids(algorithm):
    learner, sampler, seen, reported = node(algorithm, holdout=0.3), Sampler(1), Counter(), {}
    for _ in range(2000):
        slots, _ = page(learner, 2, sampler=sampler)
        path = tuple(shown.item for shown in slots)
        seen.update([(), path[:1], path])
        reported |= {path[:1]: slots[0].probability, path: slots[1].probability}
    assert len(reported) > 10
    for path, probability in reported.items():
        assert seen[path] / seen[path[:-1]] == pytest.approx(probability, abs=2 / seen[path[:-1]] ** 0.5), path


@pytest.mark.parametrize("estimate", [None, 0.0, 1e-300, 1e9])
@pytest.mark.parametrize("upper_bound", [None, 0.0, 1e9])
def test_a_worthless_peer_loses_whatever_it_says(learner, estimate, upper_bound):
    learner.configure(replace(learner.setup, peers=(Peer("odd", bids=True),)))
    offers = {"odd": [Offer(Item("d1"), True, estimate, upper_bound)]}
    trade(learner, 150, reply=lambda step: offers)
    assert trade(learner, 50, reply=lambda step: offers)["d1"] < 10
    assert all(np.isfinite(array).all() for array in learner.snapshot().arrays.values())


def test_a_restored_node_values_bids_the_same(learner):
    twin = create(learner.setup, stored(learner.snapshot()))
    assert trade(twin, 50, count=3) == trade(learner, 50, count=3)
    assert model(twin) == model(learner)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_bids_its_allowed_items_with_their_own_estimates(algorithm):
    items = (Item("a"), Item("b", cost=0.5), Item("c", tags=("secret",)))
    learner = create(Setup("p", X, items, BIDDERS[1:], practical_settings(algorithm, 1, 1000)))
    for step in range(3000):
        id = "abc"[step % 3]
        learner.learn(lesson({"x": 0.5}, float(step // 3 % 10 < {"a": 2, "b": 6, "c": 9}[id]), item=id))
    before = model(learner)
    offers = bid(learner, {"x": 0.5}, Sampler(0), Filter().blocking(["secret"]), count=5)
    assert {offer.item.id: offer.estimate for offer in offers} == pytest.approx({"a": 0.2, "b": 0.6}, abs=0.06)
    assert model(learner) == before


@pytest.mark.parametrize("algorithm", ["dcza", "clup"])
def test_the_papers_algorithms_ask_for_no_bids(algorithm):
    learner = create(Setup("shop", X, (), BIDDERS[:1], practical_settings(algorithm, 1, 1000)))
    slots, sent = page(learner, 2, lambda step: truthfully(step) if hasattr(step, "peer") else {"p": 0})
    assert [shown.item for shown in slots] == ["called"]
    assert not any(isinstance(step, Auction) for step in sent)


def finds_the_good_item(seed):
    rates = {"own": 0.5, "good": 0.7} | {f"bad-{n}": 0.05 for n in range(10)}
    wares = tuple(Item(id) for id in rates if id != "own")
    network = SimulatedNetwork(
        [Setup("a", (), (Item("own"),), (Peer("b", 0.05, bids=True),)), Setup("b", (), wares)], seed
    )
    rng, shown = random.Random(seed), []
    for _ in range(1500):
        (slot,) = network.decide("a", {}).slots
        network.settle("a", slot, float(rng.random() < rates[slot.item]))
        shown.append(slot.item)
    return shown[-300:].count("good") > 200


@pytest.mark.slow
def test_a_good_peer_with_no_visitors_is_seldom_written_off_for_its_untried_items():
    """It is if its good item fails its first few tries, as it then learns nothing more."""
    assert sum(map(finds_the_good_item, range(10))) >= 8


def test_a_peer_learns_which_viewed_items_go_with_its_own_though_they_share_no_word():
    settings, described = Settings("dcza-rank"), (ItemFeature("title", "text"),)
    bidder = Peer("b", bids=True, max_slots=2, share_viewed=("title",))
    wares = tuple(Item(f"item-{n}") for n in range(6))
    network = SimulatedNetwork(
        [Setup("a", (), (), (bidder,), settings), Setup("b", (), wares, (), settings, described)], 1
    )
    rng, right = random.Random(0), []
    for _ in range(800):
        liked = rng.randrange(6)
        slots = network.decide("a", {}, 2, visit=Visit(viewed=[(("title", f"guide{liked}"),)])).slots
        for slot, shown in enumerate(slots):
            network.settle("a", shown, float(rng.random() < (0.5 if shown.item == f"item-{liked}" else 0.02)), slot)
        right.append(slots[0].item == f"item-{liked}")
    assert np.mean(right[-200:]) > 0.8


def among_32_peers(max_bidders):
    """The expected net reward of a node whose peers each have two items that suit some contexts."""
    rng = np.random.default_rng(0)
    centres, peaks = rng.random((33, 1, 2)) + rng.normal(0, 0.05, (33, 2, 2)), rng.uniform(0.4, 0.8, (33, 2))
    features = (Feature("x"), Feature("y"))
    peers = tuple(Peer(str(n), 0.05, bids=True) for n in range(1, 33))
    setups = [Setup(str(n), features, (Item("0"), Item("1"))) for n in range(33)]
    setups[0] = replace(setups[0], peers=peers, settings=Settings(max_bidders=max_bidders))
    network, nets = SimulatedNetwork(setups, 1), []

    def rate(point, owner, item):
        return 0.05 + (peaks[owner, item] - 0.05) * np.exp(-np.sum((point - centres[owner, item]) ** 2) / 0.045)

    for owner in range(33):  # they have had visitors of their own
        for step, point in enumerate(rng.random((1500, 2))):
            reward = float(rng.random() < rate(point, owner, step % 2))
            network.learners[str(owner)].learn(lesson(dict(zip("xy", point, strict=True)), reward, item=str(step % 2)))
    for point, luck in zip(rng.random((8000, 2)), rng.random(8000), strict=True):
        (shown,) = network.decide("0", dict(zip("xy", point.tolist(), strict=True))).slots
        assert len(shown.bids or ()) <= max_bidders
        chance = rate(point, int(shown.peer or 0), int(shown.item))
        network.settle("0", shown, float(luck < chance))
        nets.append(chance - shown.price)
    return np.mean(nets)


@pytest.mark.slow
def test_asking_4_of_32_peers_earns_95_percent_of_asking_all():
    assert among_32_peers(4) > 0.95 * among_32_peers(32)
