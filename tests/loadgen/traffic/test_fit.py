import numpy as np
import pytest

from learner_core.setup import Feature, Item, Peer, Setup
from loadgen.traffic.replay import RunningNode
from loadgen.traffic.replay.fit import fit
from service.errors import InputError
from tests.loadgen.markets.samples import labelled

FEATURES = (Feature("x"), Feature("city", "category", values=("oslo",)))
MARKET = labelled([0], "ab", FEATURES, (np.array([0.5]), np.array(["oslo"], object)))


def node(features=FEATURES, items="ab", peers=(), **endpoint):
    return RunningNode(Setup("shop", features, tuple(map(Item, items)), peers), "unused", **endpoint)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ([node(items="z")], "No node has an item"),
        ([node((Feature("y"),))], "No node has a feature"),
        ([node((Feature("city"),))], "'city' is a number at shop"),
        ([node((Feature("x", "category"),))], "'x' is a category at shop"),
        ([node(peers=(Peer("partner"),))], "shop calls 'partner'"),
        ([node(), node()], "More than one config"),
    ],
)
def test_a_network_that_does_not_fit_is_refused(network, message):
    with pytest.raises(InputError, match=message):
        fit(MARKET, network)


def test_a_partial_fit_is_noted():
    assert fit(MARKET, [node()])[1] == []
    market, notes = fit(MARKET, [node((Feature("x"), Feature("y")), "az", silence="zero")])
    assert market.items == ("a", "b", "z")
    for note, subject in zip(notes, ["'b'", "'z'", "'y'", "'city'", "600 s"], strict=True):
        assert subject in note


def test_a_header_in_another_case_is_sent_under_the_nodes_name():
    market, notes = fit(MARKET, [node((Feature("X"), Feature("City", "category")))])
    assert list(market.contexts()) == [{"X": 0.5, "City": "oslo"}]
    assert notes == []


def test_features_that_differ_only_in_case_stay_apart():
    market, notes = fit(MARKET, [node((Feature("x"), Feature("X"), Feature("city", "category")))])
    assert list(market.contexts()) == [{"x": 0.5, "city": "oslo"}]
    assert notes == ["The features 'X' are not in the table, and count as missing."]
