"""Bids, between a node and peers that are written from the protocol alone."""

import contextlib
import threading

import pytest

from service.store.records import BODY_FIELD
from tests.processes import wait_until
from tests.service.peers.partner import Partner
from tests.service.peers.recording import served

TIMEOUT_MS = 1500
LARGE = {"text": "x" * 8000}


def bid(id, **fields):
    return {"id": id, "best_guess": True, "estimate": 0.5} | fields


def bidding(first, *more):
    """Answers a probe as a plain call."""
    return lambda handler: handler.reply(bid("any") if handler.message.get("probe") else first | {"more": more})


@pytest.fixture(scope="module")
def network(module_nodes):
    with contextlib.ExitStack() as stack:
        peers = [stack.enter_context(Partner(name)) for name in ("first", "second", "third", "plain")]
        items = [{"id": f"own-{n}", "payload": LARGE, "tags": ["secret"] * (n == 0)} for n in range(51)]
        node = module_nodes.make(items=items)
        node.partner(peers[0], timeout_ms=TIMEOUT_MS, commission=0.01, bids=True, max_slots=50, block_tags=["adult"])
        node.partner(peers[1], timeout_ms=TIMEOUT_MS, bids=True, max_slots=2, withhold_tags=["secret"])
        node.partner(peers[2], timeout_ms=TIMEOUT_MS, bids=True, rename={"device": "platform"})
        node.partner(peers[3], timeout_ms=TIMEOUT_MS, commission=0.05)
        yield node.start(), *peers


@pytest.fixture
def healed(network):
    node, *peers = network
    for peer in peers:
        peer.on_call = peer.deliver
        wait_until(lambda peer=peer: from_peers(node, peer)["items"])  # which ends a run of failures
        peer.received.clear()
    return network


def from_peers(node, *peers, **fields):
    return node.recommend(only=[{"node": peer.name} for peer in peers], **fields)


def outcomes(peer):
    return [entry["outcome"] for batch in peer.messages("outcomes") for entry in batch["outcomes"]]


def test_a_peer_that_does_not_bid_gets_the_bytes_of_the_first_release(healed):
    node, *_, plain = healed
    node.feedback(from_peers(node, plain, context={"age": 34}), reward=1)
    [outcome] = wait_until(lambda: outcomes(plain))
    assert plain.received[0][1] == b'{"unit":"click","context":{"age":34.0},"commission":0.05,"revenue_share":0.0}'
    assert list(outcome) == ["item", "amount", "day", "context", "reward"]
    reply = plain.send(node, "calls", {"unit": "click"}).json
    assert reply.keys() - {"tags"} == {"id", "best_guess", "payload", "estimate"}
    assert "item_features" not in plain.send(node, "statement", {}).json


def test_each_peer_is_asked_once_for_what_it_may_fill_and_only_won_bids_are_paid(healed, module_nodes):
    node, first, second, third, _ = healed
    first.on_call = bidding(*(bid(id, payload={"of": "first"}, memo=f"memo of {id}") for id in "abc"))
    second.on_call = bidding(*(bid(id, payload={"of": "second"}) for id in "ab"))
    before = node.account(first)["bought"]
    event = from_peers(node, first, second, third, count=3, context={"device": "mobile"})
    assert [[call["bids"] for call in peer.messages("calls")] for peer in (first, second, third)] == [[3], [2], [1]]
    assert third.messages("calls")[0]["context"] == {"platform": "mobile"}
    assert all(item["payload"].get("of", "third") == item["node"] for item in event["items"])

    event = from_peers(node, first, count=3)
    assert node.feedback(event, rewards=[1, 0, 0]).status == 200
    wait_until(lambda: len(outcomes(first)) == 3)
    assert {(o["item"], o["memo"]) for o in outcomes(first)} == {(id, f"memo of {id}") for id in "abc"}
    assert node.account(first)["bought"] == before + 3
    assert not any(b"memo of" in fields[BODY_FIELD] for _, fields in module_nodes.redis.xrange(node.keys.log))


def test_fifty_bids_with_the_largest_payloads_and_memos_fill_a_page_and_are_settled(healed):
    node, first, *_ = healed
    first.on_call = bidding(*(bid(str(n), payload=LARGE, memo="m" * 8192) for n in range(50)))
    event = from_peers(node, first, count=50)
    assert [item["payload"] for item in event["items"]] == [LARGE] * 50
    node.feedback(event, rewards=[0] * 50)
    wait_until(lambda: len(outcomes(first)) == 50)


WRONG = {
    "more than asked": [bid(id) for id in "abcd"],
    "an item twice": [bid("a"), bid("b"), bid("a")],
    "a blocked tag": [bid("a"), bid("b", tags=["adult"])],
    "no id": [bid("a"), {"best_guess": True}],
    "a long id": [bid("a"), bid("é" * 300)],
    "a large payload": [bid("a"), bid("b", payload={"text": "x" * 9000})],
    "a long memo": [bid("a", memo="é" * 4097)],
    "a memo that is no text": [bid("a", memo=[1])],
    "no finite estimate": [bid("a"), bid("b", estimate=float("inf"))],
    "an estimate below 0": [bid("a"), bid("b", estimate=-1)],
    "a wild upper bound": [bid("a", upper_bound=1e300)],
    "a long reply": [bid("a", padding="x" * 400_000)],
}


@pytest.mark.parametrize("fault", WRONG)
def test_one_bad_bid_voids_that_peers_bids_and_no_others(healed, fault):
    node, first, second, *_ = healed
    first.on_call = bidding(*WRONG[fault])
    before = node.metric("bid_requests_total", peer="first", result="error")
    assert [item["node"] for item in from_peers(node, first, second, count=3)["items"]] == ["second"]
    assert node.metric("bid_requests_total", peer="first", result="error") == before + 1


def test_a_bidder_that_keeps_failing_is_left_out_until_a_probe_succeeds(healed):
    node, first, *_ = healed
    first.on_call = lambda handler: handler.reply({}, 500)
    assert [from_peers(node, first)["items"] for _ in range(6)] == [[]] * 6
    assert len(first.messages("calls")) <= 3
    assert node.status()["peers"]["first"]["state"] == "down"
    first.on_call = first.deliver
    wait_until(lambda: from_peers(node, first)["items"])


def test_bidders_that_hang_share_one_deadline_and_leave_no_time_for_a_further_call(healed):
    node, *bidders, plain = healed
    all_hold_it = threading.Barrier(len(bidders))

    def hang(handler):
        if handler.message.get("probe"):
            return Partner.deliver(handler)
        all_hold_it.wait(TIMEOUT_MS / 1000)  # the first would have been given up on by then
        return handler.rfile.read(1)

    for peer in bidders:
        peer.on_call = hang
    before = node.metric("bid_requests_total", result="timeout")
    assert from_peers(node, *bidders, plain, count=4)["items"] == []
    assert not all_hold_it.broken
    assert [len(peer.messages("calls")) for peer in (*bidders, plain)] == [1, 1, 1, 0]
    assert node.metric("bid_requests_total", result="timeout") == before + 3


def test_after_prompt_bids_a_peer_that_does_not_bid_is_still_called(healed):
    node, first, *_, plain = healed
    assert {item["node"] for item in from_peers(node, first, plain, count=2)["items"]} == {"first", "plain"}


def test_promises_are_summed_as_made_once_the_reward_is_known(healed):
    node, _, second, *_ = healed
    names = ("bid_requests", "bids", "bids_won", "bids_promised", "bids_delivered")
    before = [node.metric(f"{name}_total", peer="second") for name in names]
    second.on_call = bidding(bid("a", estimate=1e9, upper_bound=1e9), bid("b", estimate=1e9))
    node.feedback(from_peers(node, second, count=2), rewards=[0.75, None])
    wait_until(lambda: outcomes(second))
    after = [node.metric(f"{name}_total", peer="second") for name in names]
    assert [new - old for new, old in zip(after, before, strict=True)] == [1, 2, 2, 1e9, 0.75]

    def history():
        return node.ok("GET", "/v1/history")["sources"].get("second", {}).get("bids", {})

    wait_until(lambda: [history().get(key) for key in ("asked", "made", "won", "promised", "delivered")] == after)
    assert history()["timed_out"] == node.metric("bid_requests_total", peer="second", result="timeout")
    assert "bids" not in node.ok("GET", "/v1/history")["sources"].get("plain", {})


def test_a_node_bids_distinct_items_that_it_does_not_withhold_and_books_nothing(healed):
    node, first, second, *_ = healed
    reply = second.send(node, "calls", {"unit": "click", "bids": 50, "optimism": 0.5, "viewed": [{"a": [{}]}]}).json
    bids = [reply, *reply["more"]]
    assert {each["id"] for each in bids} == {f"own-{n}" for n in range(1, 51)}
    assert all(0 <= each["estimate"] <= each["upper_bound"] and each["payload"] == LARGE for each in bids)
    for kind in ({"bids": 2}, {"probe": True}, {}):
        call = {"unit": "click", "only": {"ids": ["own-0"]}} | kind
        assert (second.send(node, "calls", call).status, first.send(node, "calls", call).status) == (204, 200)
    wait_until(lambda: node.account(first)["answered"])
    assert [node.account(peer)["answered"] for peer in (first, second)] == [1, 0]


@pytest.mark.parametrize("wrong", [{"bids": 51}, {"bids": -1}, {"optimism": 1.5}, {"viewed": [{}] * 21}])
def test_a_request_for_bids_out_of_range_is_refused_by_name(network, wrong):
    node, first, *_ = network
    response = first.send(node, "calls", {"unit": "click", "bids": 1} | wrong)
    assert (response.status, [response.json["field"]]) == (422, list(wrong))


def test_a_peers_name_for_our_feature_is_read_as_ours(network, module_nodes):
    node, first, _, third, _ = network
    outcome = {"item": "own-1", "amount": "0", "day": "2026-01-01", "context": {"platform": "mobile"}, "reward": 0}
    for peer, context, kinds in [(third, {"device": "mobile"}, {"platform": "category"}), (first, {}, {})]:
        assert peer.send(node, "outcomes", {"outcomes": [{"sequence": 1, "outcome": outcome}]}).status == 200
        assert [entry.context for entry in served(module_nodes.redis, node) if entry.caller == peer.name] == [context]
        assert peer.send(node, "statement", {"features": ["platform"]}).json["features"] == kinds
