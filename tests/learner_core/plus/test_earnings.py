"""What dcza-plus earns. Each share is the mean of three seeds, with the defaults."""

import numpy as np
import pytest

from loadgen.markets.deal import deal
from loadgen.markets.labelled import read_table
from loadgen.simulation.simulate import simulate
from tests.learner_core.plus.markets import SEEDS, market, runs, share, usual, with_feature
from tests.outside import outside

pytestmark = pytest.mark.slow
# `usual` is cached in its process, so tests that share its runs go to one worker.
on_steady_markets = pytest.mark.xdist_group("steady markets")

TABLE_FLOORS = {
    "shuttle": 0.982,
    "covertype": 0.635,
    "pendigits": 0.85,
    "letter": 0.528,
    "adult_occupation": 0.278,
    "magic": 0.83,
}
MARKET_FLOORS = {"bumps2": 0.885, "bumps4": 0.805, "bumps8": 0.812, "rare": 0.76, "linear": 0.902}


def test_the_labelled_tables():
    shares = {name: share(read_table(outside("data", f"{name}.csv.gz"))) for name in TABLE_FLOORS}
    assert {name: shares[name] for name, floor in TABLE_FLOORS.items() if shares[name] < floor} == {}
    assert np.mean(list(shares.values())) >= 0.705


@on_steady_markets
def test_the_steady_markets():
    shares = {name: usual(name)[0] for name in MARKET_FLOORS}
    assert {name: shares[name] for name, floor in MARKET_FLOORS.items() if shares[name] < floor} == {}
    assert np.mean(list(shares.values())) >= 0.85


def test_with_bids_the_network_is_ahead_of_central_linucb_on_pendigits():
    digits = read_table(outside("data", "pendigits.csv.gz"))
    assert simulate(digits, deal(digits, "dcza-plus", bids=True)).score.oracle_share > 0.882


def test_bids_earn_more_than_calls():
    called, bid = (
        simulate(market("bumps4", 20_000), deal(market("bumps4"), "dcza-plus", bids=b)) for b in (False, True)
    )
    assert bid.score.oracle_share > called.score.oracle_share + 0.02


def test_it_follows_changing_tastes():
    assert usual("shift")[0] >= 0.8


@on_steady_markets
@pytest.mark.parametrize("name", ["bumps2", "rare"])
def test_a_max_reward_ten_times_too_high_costs_little(name):
    assert share(market(name), max_reward=10.0) >= usual(name)[0] - 0.03


@on_steady_markets
@pytest.mark.parametrize("name", ["bumps2", "bumps4", "linear"])
def test_delayed_feedback_costs_little(name):
    assert share(market(name), delay=500) >= usual(name)[0] - 0.02


@on_steady_markets
@pytest.mark.parametrize("name", MARKET_FLOORS)
def test_estimated_regret_is_within_a_factor_of_two_from_the_2000th_request_on(name):
    _, lowest, highest = usual(name)
    assert 0.5 < lowest <= highest < 2


def test_ten_times_the_requests_bring_at_most_five_times_the_regret():
    regret = next(runs(market("bumps2", 1_000_000))).steps.regret
    assert regret.sum() <= 5 * regret[:100_000].sum()


ROWS = 50_000
ODD_FEATURES = {
    "constant": lambda rng: np.full(ROWS, 7.0),
    "heavy-tailed": lambda rng: rng.standard_cauchy(ROWS) ** 3,
    "huge": lambda rng: rng.uniform(-1, 1, ROWS) * 1e300,
    "timestamp": lambda rng: 1.7e9 + np.arange(ROWS, dtype=float),
    "mostly missing": lambda rng: np.where(rng.random(ROWS) < 0.97, np.nan, rng.random(ROWS)),
    "unique": lambda rng: np.array([f"visitor-{row}" for row in range(ROWS)], object),
}


@pytest.mark.xdist_group("odd features")
@pytest.mark.parametrize("kind", ODD_FEATURES)
def test_one_odd_feature_costs_little_and_gives_no_nan(kind):
    odd = with_feature(market("bumps2", ROWS), ODD_FEATURES[kind](np.random.default_rng(0)))
    results = [simulate(odd, deal(odd, "dcza-plus"), seed) for seed in SEEDS]
    for result in results:
        assert np.isfinite([result.steps.probability, result.steps.estimated_regret]).all()
        for learner in result.learners.values():
            assert all(np.isfinite(array).all() for array in learner.snapshot().arrays.values())
    assert np.mean([result.score.oracle_share for result in results]) >= usual("bumps2", ROWS)[0] - 0.03
