from dataclasses import astuple

import numpy as np
import pytest

from learner_core.algorithms import inspect
from learner_core.setup import Item
from loadgen.markets.deal import deal
from loadgen.markets.logged import described, playable
from loadgen.simulation.simulate import simulate
from loadgen.traffic.load.crowd import Crowd
from loadgen.traffic.load.tally import LoadCounts
from service.errors import InputError
from service.evaluation import gather
from tests.service.evaluation.logs import InMemory, draw, saved


def test_only_matched_rows_are_learned_and_booked():
    market = playable(gather(InMemory(draw(1, 600))))
    found = simulate(market, deal(market, "dcza-plus"))
    matched = found.steps.item == market.rewards.item
    bought = int((matched & (found.steps.node != np.arange(600) % 3)).sum())
    assert 0 < bought < found.score.log.matched_rows == matched.sum() < 600
    assert sum(account.paid for account in found.accounts.values()) == bought * 50_000
    assert (
        sum(inspect(learner).cells(0, 1)[0].outcomes for learner in found.learners.values()) == matched.sum() + bought
    )
    assert found.score.oracle_share is found.score.alone_share is None
    weights = matched / market.rewards.propensity
    assert found.score.net_reward == pytest.approx(600 * np.average(found.steps.net_reward, weights=weights))


def test_an_export_is_played_on_its_own_items_with_their_costs(tmp_path):
    rows = [
        {"item": "own", "reward": 1, "propensity": 0.5, "meta:cost": 0.25},
        {"item": "own", "reward": 0, "propensity": 0.5, "meta:peer": "shop"},
        {"item": "lent", "reward": 1, "meta:caller": "shop"},
    ]
    log = saved(tmp_path, rows * 50)
    market = playable(log)
    network = deal(market, "dcza")
    assert [node.items for node in network] == [(Item("own", 0.25),)]
    assert astuple(simulate(market, network).score.log)[:2] == (50, 37.5)
    assert simulate(market, network).score.net_reward == 75
    assert "50 of peers' visitors" in market.notes[0]
    assert "Peers filled 50 rows" in market.notes[1]
    assert described(log).items == ("lent", "own")


def test_a_log_of_peers_alone_has_nothing_to_deal(tmp_path):
    with pytest.raises(InputError, match="no item to deal"):
        playable(saved(tmp_path, [{"item": "tent", "reward": 1, "propensity": 1, "meta:peer": "shop"}]))


def test_load_borrows_an_unknown_reward_from_the_same_item(tmp_path):
    rows = [{"item": item, "reward": reward, "propensity": 0.5} for item, reward in (("a", 1), ("b", 7), ("a", 2))]
    crowd = Crowd(playable(saved(tmp_path, rows)), LoadCounts(print))
    assert [crowd.reward(row, "b") for row in range(3)] == [7, 7, 7]
    assert (crowd.reward(0, "a"), crowd.reward(2, "a")) == (1, 2)
