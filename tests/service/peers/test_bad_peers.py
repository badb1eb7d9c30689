"""What a peer that misbehaves can cost a visitor, and other peers."""

import time

import pytest

from tests.processes import wait_until
from tests.service.peers.partner import Partner

TIMEOUT_MS = 1000
ITEM = {"id": "tent", "best_guess": True}


@pytest.fixture(scope="module")
def network(module_nodes):
    with Partner("bad") as bad, Partner("good") as good:
        node = module_nodes.make(items=[{"id": "atlas", "cost": 0.9}], node={"max_unsent": 40})
        node.partner(bad, timeout_ms=TIMEOUT_MS, commission=0.01)
        node.partner(good, commission=0.01)
        yield node.start(), bad, good


@pytest.fixture
def healed(network):
    node, bad, good = network
    bad.on_call, bad.on_other = bad.deliver, bad.agree
    wait_until(lambda: node.status()["unsent"] == 0 and from_peer(node, bad)["items"])
    bad.received.clear()
    return node, bad, good


def from_peer(node, peer):
    return node.recommend(only=[{"node": peer.name}])


def endless(start, piece, pause_s=0.0):
    """Ends only when the node hangs up."""

    def answer(handler):
        handler.wfile.write(start)
        while True:
            handler.wfile.write(piece)
            time.sleep(pause_s)

    return answer


def nested(levels):
    return {"a": nested(levels - 1)} if levels else 1


OK, CHUNKED = b"HTTP/1.1 200 OK\r\n", b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
WRONG = {
    "trickles its head": (endless(OK + b"X: ", b"x", 0.05), "timeout"),
    "trickles its body": (endless(OK + b"Content-Length: 99999\r\n\r\n", b" ", 0.05), "timeout"),
    "continues for ever": (endless(b"", b"HTTP/1.1 100 Continue\r\n\r\n", 0.01), "timeout"),
    "endless head": (endless(OK, b"X: y\r\n" * 100), "error"),
    "endless body": (endless(CHUNKED, b"1000\r\n" + b" " * 4096 + b"\r\n"), "error"),
    "no HTTP": (lambda handler: handler.wfile.write(b"\x00\xff" * 100), "error"),
    "hangs up": (lambda handler: None, "error"),
    "cut off": (lambda handler: handler.wfile.write(OK + b"Content-Length: 99\r\n\r\n{"), "error"),
    "bad chunk": (lambda handler: handler.wfile.write(CHUNKED + b"zz\r\n"), "error"),
    "odd signature": (lambda handler: handler.wfile.write(OK + b"Coopzoom-Signature: \xff\r\n\r\n"), "error"),
    "deep JSON": (lambda handler: handler.reply(b'{"payload":{"a":' + b"[" * 100_000), "error"),
    "deep payload": (lambda handler: handler.reply(ITEM | {"payload": nested(33)}), "error"),
    "long id": (lambda handler: handler.reply(ITEM | {"id": "é" * 300}), "error"),
    "wild estimate": (lambda handler: handler.reply(ITEM | {"estimate": float("nan")}), "error"),
    "excluded item": (lambda handler: handler.reply(ITEM | {"id": "stove"}), "error"),
    "rate limit": (lambda handler: handler.reply({}, 429), "error"),
}


@pytest.mark.parametrize(
    "fault", [pytest.param(name, marks=[pytest.mark.slow] * (WRONG[name][1] == "timeout")) for name in WRONG]
)
def test_a_bad_reply_is_given_up_on_and_the_visitor_gets_an_own_item(healed, fault):
    node, bad, _ = healed
    bad.on_call, result = WRONG[fault]
    before = node.metric("peer_calls_total", peer="bad", result=result)
    rules = {"exclude": [{"node": "good"}, {"node": "bad", "id": "stove"}]}
    event = wait_until(lambda: (e := node.recommend(**rules))["items"][0]["phase"] == "fallback" and e)
    assert (event["items"][0]["id"], len(bad.messages("calls"))) == ("atlas", 1)
    assert node.metric("peer_calls_total", peer="bad", result=result) == before + 1


@pytest.mark.slow
def test_after_three_failures_only_probes_go_out_until_one_succeeds(healed):
    node, bad, _ = healed
    bad.on_call = lambda handler: handler.rfile.read(1)
    assert [from_peer(node, bad)["items"] for _ in range(20)] == [[]] * 20
    bad.probes.clear()
    wait_until(lambda: bad.probes)
    assert len(bad.messages("calls")) == 3
    assert node.status()["peers"]["bad"] == {"state": "down", "reason": "no answer within 1000 ms", "unsent": 0}
    assert (node.metric("peer_up", peer="bad"), node.metric("peer_up", peer="good")) == (0, 1)
    bad.on_call = bad.deliver
    wait_until(lambda: node.metric("peer_up", peer="bad") == 1)


def test_failures_that_are_not_in_a_row_leave_the_peer_in(healed):
    node, bad, _ = healed
    for answer in [WRONG["hangs up"][0], WRONG["hangs up"][0], bad.deliver] * 3:
        bad.on_call = answer
        from_peer(node, bad)
    assert len(bad.messages("calls")) == 9


@pytest.mark.slow
@pytest.mark.parametrize("refusal", ["hangs", 429, 503])
def test_a_peer_that_takes_no_outcomes_holds_up_no_other_and_loses_none(healed, refusal):
    node, bad, good = healed
    bad.on_other = (lambda h: h.rfile.read(1)) if refusal == "hangs" else (lambda h: h.reply({}, refusal))
    events = [wait_until(lambda: (e := from_peer(node, bad))["items"] and e) for _ in range(50)]
    assert {node.feedback(event).status for event in events} == {200}
    wait_until(lambda: node.status()["peers"]["bad"]["state"] == "backlogged" and not from_peer(node, bad)["items"])

    good.received.clear()
    node.teach(30, only=[{"node": "good"}])
    wait_until(lambda: node.status()["peers"]["good"]["unsent"] == 0)
    assert (len(sequences(good)), node.status()["peers"]["bad"]["unsent"]) == (30, 50)

    bad.received.clear()
    bad.on_other = bad.agree
    wait_until(lambda: node.status()["unsent"] == 0)
    assert len(sequences(bad)) == 50


def sequences(peer):
    return {entry["sequence"] for batch in peer.messages("outcomes") for entry in batch["outcomes"]}


@pytest.mark.slow
def test_a_question_and_a_call_share_one_time_limit_and_carry_only_shared_features(nodes):
    def after(delay_s, answer):
        return lambda handler: (time.sleep(0 if handler.message.get("probe") else delay_s), answer(handler))

    with Partner() as partner:
        # Either alone would fit in the limit.
        partner.on_other, partner.on_call = after(2, partner.agree), after(3, partner.deliver)
        node = nodes.make(items=[], learning={"algorithm": "dcza", "max_peer_items": 2})
        node.partner(partner, timeout_ms=4000, share=["device"])
        assert node.start().recommend({"age": 34, "device": "mobile", "name": "Ann"})["items"] == []
        assert node.metric("peer_calls_total", result="timeout") == 1
        for route in ("questions", "calls"):
            assert [message["context"] for message in partner.messages(route)] == [{"device": "mobile"}]
