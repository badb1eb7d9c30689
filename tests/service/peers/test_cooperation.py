"""Nodes that call each other over HTTP."""

import signal

import pytest

from service.store.records import decode_entry
from tests.processes import wait_until


def pair(nodes, algorithms=("dcza-plus", "dcza-plus"), **feedback):
    books, outdoor = (
        nodes.make(name, items, feedback=feedback, learning={"algorithm": algorithm, "seed": 1} | practical)
        for name, items, algorithm in zip(("books", "outdoor"), (["atlas"], ["tent", "stove"]), algorithms, strict=True)
        for practical in [{"explore_scale": 0.5, "split_scale": 1000, "horizon": 1, "max_peer_items": 4}]
    )
    books.partner(outdoor, commission=0.05, revenue_share=0.125)
    nodes.start(books, outdoor)
    wait_until(lambda: books.metric("peer_up"))  # it is left out for a moment if it started much later
    return books, outdoor


def assert_ledgers_agree(buyer, seller):
    bought, sold = buyer.account(seller), seller.account(buyer)
    assert (bought["bought"], bought["payable"]) == (sold["sold"], sold["receivable"])
    return bought["bought"], bought["payable"]


@pytest.mark.parametrize(
    "algorithms",
    [
        ("dcza-plus", "dcza-plus"),
        *(pytest.param(p, marks=pytest.mark.slow) for p in [("dcza", "clup"), ("clup", "dcza-plus")]),
    ],
)
def test_a_node_learns_to_forward_to_a_better_peer(nodes, algorithms):
    books, outdoor = pair(nodes, algorithms)
    books.teach(250, lambda item, _: item["id"] == "tent")
    books.settle()
    count, payable = assert_ledgers_agree(books, outdoor)
    assert count == books.metric("decisions_total", source=outdoor.name) == outdoor.status()["learned"] > 150
    assert books.metric("decisions_total", source=outdoor.name, phase="exploit") > 100
    assert books.status()["learned"] == books.metric("outcomes_total") == 250
    accepted = books.metric("accepted_total", source=outdoor.name)
    assert float(payable) == pytest.approx(0.05 * count + 0.125 * accepted)
    assert books.metric("commission_paid_total") == pytest.approx(float(payable))
    assert outdoor.metric("commission_earned_total") == pytest.approx(float(payable))
    assert books.metric("acceptance_rate", source=outdoor.name) == pytest.approx(accepted / count, abs=0.03)
    assert books.metric("acceptance_rate", source="own") == 0
    assert books.metric("estimated_regret_total") > 0
    assert books.metric("request_duration_seconds_count", route="/v1/recommend") == 250


@pytest.mark.slow
def test_with_a_peer_down_visitors_get_own_items_and_its_outcomes_arrive_when_it_is_back(nodes):
    books, outdoor = pair(nodes)
    books.teach(30, lambda item, _: item["node"] == outdoor.name)
    events = [books.recommend(exclude=["atlas"]) for _ in range(20)]
    wait_until(lambda: books.status()["unsent"] == 0)
    before, _ = assert_ledgers_agree(books, outdoor)
    outdoor.stop(signal.SIGKILL)

    for event in events:
        assert books.feedback(event, reward=29 / 30).status == 200
    items = [books.recommend()["items"] for _ in range(30)]
    assert {(item["id"], item["node"]) for [item] in items} == {("atlas", books.name)}
    assert [item["phase"] for [item] in items].count("fallback") == 3
    assert books.status()["peers"][outdoor.name] | {"reason": ""} == {"state": "down", "reason": "", "unsent": 20}
    assert books.metric("unsent_outcomes") == 20

    books.stop(signal.SIGKILL)
    nodes.start(books, outdoor)
    wait_until(lambda: books.status()["unsent"] == 0)
    assert assert_ledgers_agree(books, outdoor)[0] == outdoor.status()["learned"] == before + 20
    wait_until(lambda: books.recommend()["items"][0]["node"] == outdoor.name)


@pytest.mark.slow
def test_commission_is_owed_for_silence_and_not_for_an_item_never_shown(nodes):
    books, outdoor = pair(nodes, window_s=1)
    books.recommend(exclude=["atlas"])
    books.feedback(books.recommend(exclude=["atlas"]), shown=False)
    books.settle()
    assert assert_ledgers_agree(books, outdoor) == (1, "0.050000")
    assert books.status()["learned"] == outdoor.status()["learned"] == 0
    assert decode_entry(nodes.redis.xrange(outdoor.keys.log)[-1][1][b"v1"]).reward is None
