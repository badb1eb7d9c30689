import numpy as np
import pytest

from loadgen.markets import MARKETS
from loadgen.markets.deal import deal
from loadgen.simulation.score import Scorecard


@pytest.mark.parametrize(
    ("name", "alone"),
    [("bumps2", 0.708), ("bumps4", 0.715), ("bumps8", 0.727), ("rare", 0.708), ("linear", 0.751), ("shift", 0.587)],
)
def test_a_market_stays_the_one_that_figures_were_published_for(name, alone):
    market = MARKETS[name](None, None, 1)
    network = deal(market, "dcza-plus")
    assert (market.rows, [len(node.items) for node in network]) == (100_000, [5] * 4)
    assert Scorecard(market, network).score().alone_share == pytest.approx(alone, abs=0.0005)


def test_a_market_has_its_own_commission_unless_one_is_given():
    market = MARKETS["rare"](10, None, 1)
    assert [deal(market, "dcza", given)[0].peers[0].commission for given in (None, 0, 0.2)] == [0.005, 0, 0.2]


def test_tastes_shift_halfway():
    steady, shifting = (MARKETS[name](101, None, 1) for name in ("bumps2", "shift"))
    same = np.all(steady.rewards.mean == shifting.rewards.mean, axis=1)
    assert same.tolist() == [True] * 50 + [False] * 51
    assert shifting.scored_from == 50
