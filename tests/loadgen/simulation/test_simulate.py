from collections import Counter

import numpy as np
import pytest

from loadgen.markets import MARKETS
from loadgen.markets.deal import deal
from loadgen.markets.sales import sales
from loadgen.markets.shops import shops
from loadgen.simulation.simulate import simulate
from tests.learner_core.shorthand import explain
from tests.loadgen.markets.samples import labelled


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza", "clup"])
def test_the_shops_earn_more_together_than_they_could_alone(algorithm):
    market = shops()
    result = simulate(market, deal(market, algorithm, 0.05))
    score, accounts = result.score, result.accounts.values()
    assert score.alone_share < score.oracle_share < 1
    assert set(score.phases) == {"explore", "train", "exploit"}
    due = round(score.forwarded_share * score.rows) * 50_000
    assert sum(account.paid for account in accounts) == sum(account.earned for account in accounts) == due


def test_the_seed_decides_the_score():
    market = shops(300)
    first, again, other = (simulate(market, deal(market, "dcza-plus", 0.05), seed).score for seed in (1, 1, 2))
    assert first == again != other


def test_the_steps_add_up_to_the_score():
    market = MARKETS["shift"](400, None, 1)
    found = simulate(market, deal(market, "dcza"))
    steps, rows = found.steps, np.arange(400)
    net = market.rewards.mean - 0.05 * (np.arange(20) % 4 != rows[:, None] % 4)
    assert (steps.node == steps.item % 4).all()
    assert (steps.reward == market.rewards.draw[rows, steps.item]).all()
    assert steps.net_reward == pytest.approx(steps.reward - 0.05 * (steps.node != rows % 4))
    assert steps.regret == pytest.approx(net.max(1) - net[rows, steps.item])
    assert found.score.oracle_share == pytest.approx(1 - steps.regret[200:].sum() / net[200:].max(1).sum(), abs=1e-6)
    assert Counter(steps.phase.tolist()) == found.score.phases
    assert ((steps.probability > 0) & (steps.probability <= 1)).all()


@pytest.mark.parametrize("delay", [0, 3, 1000])
def test_an_outcome_is_learned_after_so_many_more_rows_and_none_is_lost(delay):
    market = labelled([0] * 10, "ab")
    found = simulate(market, deal(market, "dcza", nodes=1), delay=delay)
    # DCZA draws evenly among untried items, so the first outcome is what ends the even odds.
    assert found.steps.probability[: delay + 1].tolist() == [0.5] * min(delay + 1, 10)
    assert found.steps.probability[delay + 1 : delay + 2].tolist() == [1.0] * (delay < 10)
    assert max(each.high - each.low for each in explain(found.learners["node-1"], {})) < 1


def test_solo_nodes_call_no_peer_but_face_the_same_oracle():
    market = shops(300)
    solo, together = (simulate(market, deal(market, "dcza"), solo=solo).score for solo in (True, False))
    assert solo.forwarded_share == 0 < together.forwarded_share
    assert solo.oracle_share < solo.alone_share == together.alone_share < 1


def test_a_seller_pays_its_share_of_the_sales_that_were_not_refunded():
    market = sales(3000)
    found = simulate(market, deal(market, "dcza"), delay=500)
    steps, homes = found.steps, np.arange(market.rows) % 3
    shares = steps.reward / 0.3 * 0.08 * (steps.node != homes)
    assert (market.sales.reward[np.arange(market.rows), steps.item] > steps.reward)[steps.node != homes].any()
    for number, account in enumerate(found.accounts.values()):
        assert account.earned == pytest.approx(1e6 * shares[homes == number].sum())
        assert account.paid == pytest.approx(1e6 * shares[steps.node == number].sum())
