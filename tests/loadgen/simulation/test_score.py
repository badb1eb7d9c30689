import pytest

from learner_core.setup import Item, Peer, Setup
from loadgen.simulation.score import Scorecard
from tests.loadgen.markets.samples import labelled

NETWORK = [
    Setup("left", items=(Item("a", cost=0.1),), peers=(Peer("right", 0.05, 0.2, block_tags=("adult",)),)),
    Setup("right", items=(Item("b", cost=0.3), Item("c", tags=("adult",)))),
]


def test_a_worked_example_counts_costs_terms_and_what_each_node_can_reach():
    card = Scorecard(labelled([1, 1, 2, 0, 0]), NETWORK)
    shown = [("right", "b"), ("right", "c"), ("left", "a"), ("right", "b")]  # the last row gets nothing
    assert [card.show(row, *choice, "exploit") for row, choice in enumerate(shown)] == [1, 0, 0, 0]
    score = card.score()
    oracle = 0.75 + 0.7 - 0.05 + 0 + 0.9
    assert score.net_reward == pytest.approx(0.75 + 0 - 0.1 - 0.3)
    assert score.oracle_share == pytest.approx(0.35 / oracle, abs=1e-6)
    assert score.alone_share == pytest.approx((-0.1 + 0.7 - 0.1 + 0 + 0.9) / oracle, abs=1e-6)
    assert (score.forwarded_share, score.phases) == (0.2, {"exploit": 4})


def test_there_is_no_share_of_an_oracle_that_earns_nothing():
    assert Scorecard(labelled([-1, -1]), NETWORK).score().oracle_share is None
