from collections import Counter

import pytest

from loadgen.markets.catalogue import deal_catalogue
from loadgen.markets.folder import read_folder
from loadgen.markets.mall import mall
from loadgen.simulation.best_sellers import best_sellers
from loadgen.simulation.pages import simulate_pages
from tests.loadgen.folders import clubs


@pytest.mark.parametrize("nodes", [["one"], ["books", "kitchen", "outdoor"]])
def test_best_sellers_score_as_a_plain_sort_does(nodes):
    catalogue, sales, hits, now = mall(400).among(nodes), Counter(), 0, 0
    for turn in catalogue.turns():
        page = [item for item, _ in sales.most_common() if item[0] == turn.home and item not in turn.excluded]
        hits += sum(turn.rewards(page[:10]))
        for node, id, _ in turn.taken:
            sales[node, id] += 2 ** (now / 150)
            now += 1
    assert best_sellers(catalogue, 150) == catalogue.visits.precision(hits) > 0


def test_knowing_the_visitor_beats_best_sellers_and_a_seed_repeats(tmp_path):
    catalogue = read_folder(clubs(tmp_path))
    one, two = (simulate_pages(catalogue, deal_catalogue(catalogue, "dcza-rank")) for _ in range(2))
    assert one.phases.total() == 6000
    assert one.hits == two.hits
    assert catalogue.visits.precision(one.hits) > 1.5 * best_sellers(catalogue)


@pytest.mark.parametrize("algorithm", ["dcza-rank", "dcza-plus", "dcza"])
def test_shops_pay_for_every_forwarded_slot_however_late_its_reward(tmp_path, algorithm):
    catalogue = read_folder(clubs(tmp_path, 300)).among(["a", "b"])
    network = deal_catalogue(catalogue, algorithm, commission=0.000001)
    score = simulate_pages(catalogue, network, delay=30)
    assert score.accounts["a"].paid == score.accounts["b"].earned
    shared_hits, commissions = divmod(score.accounts["a"].paid + score.accounts["b"].paid, 50_000)
    assert commissions == score.forwarded > 0
    assert shared_hits <= score.hits
    assert simulate_pages(catalogue, network, solo=True).forwarded == 0
