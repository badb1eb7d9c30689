"""Sales that come late, refunds, and referrals, in a network of learners."""

import numpy as np
import pytest

from loadgen.bench.late_sales import ALGORITHMS, at_once, hiding, play, sent_to_last
from loadgen.markets.market import Market, Matrix, Sales
from loadgen.markets.sales import sales

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_late_sales_earn_nine_tenths_of_prompt_ones(algorithm):
    market = sales(54_000)
    late, prompt = play(market, algorithm, bids=False), play(at_once(market), algorithm, bids=False)
    assert late.score.oracle_share > 0.9 * prompt.score.oracle_share > 0.6


def two_shops(rows, chance=(0.1, 0.2), reward=(4.0, 15.0)):
    """A referral earns 0.8 a visitor, and the referrer's own item 0.4. Sales come 1,000 visitors late."""
    rng, chance, reward = np.random.default_rng(0), np.array(chance), np.array(reward)
    luck, ones = rng.random((rows, 2)), np.ones((rows, 1))
    sold = reward * (luck < chance)
    late = Sales(Matrix(ones * 2 * chance, luck < 2 * chance), sold, rng.exponential(1000, rows), np.full(rows, np.inf))
    owners, rewards = {"referrer": ("book",), "seller": ("stove",)}, Matrix(ones * chance * reward, sold)
    terms = {"commission": 0.0, "margin": 0.3, "referral_share": 0.08}
    return Market("two", rows, (), (), ("book", "stove"), rewards, owners, sales=late, **terms)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("bids", [False, True])
def test_traffic_leaves_a_seller_that_begins_to_hide_its_sales(algorithm, bids):
    sixths = sent_to_last(play(hiding(two_shops(12_000)), algorithm, bids))
    assert sixths[2] > 0.7 and sixths[5] < 0.15


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_visitors_go_to_a_referral_that_earns_twice_as_much_though_the_own_item_sells_four_times_as_often(algorithm):
    assert sent_to_last(play(two_shops(12_000, (0.4, 0.1), (1.0, 30.0)), algorithm, bids=False))[-1] > 0.8
