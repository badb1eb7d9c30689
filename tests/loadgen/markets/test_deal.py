from loadgen.markets.deal import deal
from loadgen.markets.shops import shops
from tests.loadgen.markets.samples import labelled


def owners(network):
    return ["".join(item.id for item in node.items) for node in network]


def test_sorted_items_are_dealt_in_turn():
    assert owners(deal(labelled([0], "edcba"), "dcza-plus", 0.05)) == ["ad", "be", "c"]


def test_there_are_no_more_nodes_than_items():
    assert owners(deal(labelled([0], "ab"), "dcza-plus", 0.05)) == ["a", "b"]


def test_many_nodes_sort_in_the_order_of_dealing():
    assert owners(deal(labelled([0], "abcdefghijk"), "dcza-plus", 0.05, 11)) == list("abcdefghijk")


def test_more_than_three_shops_open_branches():
    market = shops(10, 4)
    assert [node.name for node in deal(market, "dcza", 0.05)] == ["books", "books-2", "kitchen", "outdoor"]
    assert len(set(market.items)) == 16
