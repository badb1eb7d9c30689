"""No peer is called for an answer that could not be stored."""

import pytest

from tests.service.peers.partner import Partner

PARTNER = [{"node": "partner"}]


@pytest.fixture(scope="module")
def partner():
    with Partner() as partner:
        yield partner


@pytest.fixture(scope="module")
def node(module_nodes, partner):
    node = module_nodes.make(node={"max_open_events": 2})
    node.partner(partner)
    return node.start()


def calls(partner):
    return sum(not call.get("probe") for call in partner.messages("calls"))


def test_a_taken_event_id_calls_no_peer(node, partner):
    named, generated = node.recommend(only=PARTNER, event_id="again"), node.recommend(only=PARTNER)
    before = calls(partner)
    for _ in ("open, and the node full", "closed"):
        assert node.recommend(only=PARTNER, event_id="again") == named
        for event in (named, generated):
            body = {"context": {"age": 1}, "only": PARTNER, "event_id": event["event_id"]}
            assert node.send("POST", "/v1/recommend", body).status == 409
        assert [node.feedback(event).status for event in (named, generated)] == [200, 200]
    assert [item["id"] for item in named["items"]] == ["tent"]
    assert calls(partner) == before


def test_a_request_that_would_pass_the_most_open_events_calls_no_peer(node, partner):
    before, events = calls(partner), [node.recommend(only=["atlas"])]
    assert node.recommend(only=[*PARTNER, "atlas"], count=2)["degraded"]
    events.append(node.recommend(only=PARTNER, count=2))  # it fills one slot, which fits
    assert all(node.recommend(only=PARTNER, **fields)["degraded"] for fields in ({}, {"event_id": "new"}))
    assert calls(partner) == before + 1
    assert [node.feedback(event).status for event in events] == [200, 200]
