"""A node against an independent peer."""

import pytest

from tests.processes import wait_until
from tests.service.peers.partner import Partner

OUTCOME = {"item": "atlas", "amount": "0.05", "day": "2026-01-31", "context": {"age": 3}, "reward": 1}
CALL = {"unit": "click", "commission": 0.05, "context": {"age": "not a number", "unknown": 1}, "from_the_future": 1}
FORWARD = {"exclude": ["atlas", "novel"]}


@pytest.fixture(scope="module")
def pair(module_nodes):
    with Partner() as partner:
        node = module_nodes.make(items=[{"id": "atlas", "tags": ["travel"]}, {"id": "novel", "cost": 0.9}])
        terms = {"commission": 0.05, "revenue_share": 0.1, "min_commission": 0.02, "block_tags": ["adult"]}
        node.partner(partner, share=["device"], timeout_ms=400, **terms)
        node.config["peers"].append({"name": "other", "secret": "another-secret"})
        yield node.start(), partner


@pytest.fixture
def node(pair):
    node, partner = pair
    partner.on_call = partner.deliver
    wait_until(lambda: node.recommend(**FORWARD)["items"])
    partner.received.clear()
    return node


@pytest.fixture
def partner(pair):
    return pair[1]


def test_a_peer_sees_only_shared_features_its_own_exclusions_and_no_event_id(node, partner):
    exclude = ["atlas", "novel", {"node": "partner", "id": "stove"}, {"node": "other", "id": "private"}]
    event = node.recommend({"age": 34, "device": "Mobile"}, exclude=exclude, event_id="order-77")
    assert [(i["id"], i["node"], i["payload"], i["commission"]) for i in event["items"]] == [
        ("tent", "partner", {"title": "Tent"}, 0.05)
    ]
    node.feedback(event, reward=0.5)
    [numbered] = wait_until(lambda: partner.messages("outcomes"))[0]["outcomes"]
    assert partner.messages("calls") == [
        {
            "unit": "click",
            "context": {"device": "mobile"},
            "commission": 0.05,
            "revenue_share": 0.1,
            "exclude": {"ids": ["stove"], "tags": ["adult"]},
        }
    ]
    day = numbered["outcome"].pop("day")
    assert numbered["outcome"] == {"item": "tent", "amount": "0.100000", "context": {"device": "mobile"}, "reward": 0.5}
    assert node.ok("GET", f"/v1/ledger?from={day}")["peers"]["partner"]["payable"] == "0.100000"
    assert node.ok("GET", f"/v1/ledger?to={day}")["peers"]["partner"]["payable"] == "0.000000"


WRONG = {
    "hangs": (lambda handler: handler.rfile.read(1), "timeout"),
    "fails": (lambda handler: handler.reply({}, 500), "error"),
    "garbage": (lambda handler: handler.reply(b"<html>"), "error"),
    "unsigned": (lambda handler: handler.reply({"id": "tent", "best_guess": True}, secret="wrong"), "error"),
    "blocked": (lambda handler: handler.reply({"id": "tent", "best_guess": True, "tags": ["adult"]}), "error"),
    "huge": (lambda handler: handler.reply(b" " * 5_000_000), "error"),
    "payload": (lambda handler: handler.reply({"id": "t", "best_guess": True, "payload": {"t": "x" * 9000}}), "error"),
    "redirects": (lambda handler: handler.reply({}, 307, headers=[("Location", "/peer/v1/elsewhere")]), "error"),
    "declines": (lambda handler: handler.reply(b"", 204), "declined"),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_peer_gets_no_second_try_and_the_visitor_an_own_item(node, partner, fault):
    partner.on_call, result = WRONG[fault]
    before = node.metric("peer_calls_total", result=result), node.account(partner)
    event = wait_until(lambda: (e := node.recommend(exclude=["atlas"]))["items"][0]["phase"] == "fallback" and e)
    assert (event["items"][0]["id"], event["items"][0]["commission"]) == ("novel", 0)
    assert [path for path, _ in partner.received] == ["/peer/v1/calls"]
    node.feedback(event, reward=0)
    assert (node.metric("peer_calls_total", result=result), node.account(partner)) == (before[0] + 1, before[1])


def test_a_call_gets_an_item_that_passes_its_filter_and_teaches_nothing(node, partner):
    before = node.status()
    assert partner.send(node, "calls", CALL | {"exclude": {"tags": ["travel"]}}).json["id"] == "novel"
    assert partner.send(node, "calls", CALL | {"only": {"ids": ["atlas"]}}).json["tags"] == ["travel"]
    assert node.status() == before
    wait_until(lambda: node.account(partner)["answered"] >= 2)


@pytest.mark.parametrize("change", [{"unit": "EUR"}, {"commission": 0.01}, {"only": {}}])
def test_a_call_on_other_terms_is_declined(node, partner, change):
    assert partner.send(node, "calls", CALL | change).status == 204


def test_a_unit_is_the_same_in_any_case(node, partner):
    assert partner.send(node, "calls", CALL | {"unit": "CLICK"}).status == 200


def test_a_statement_gives_the_minimum_terms_and_only_the_features_asked_about(node, partner):
    statement = partner.send(node, "statement", {"features": ["age", "budget"]}).json
    assert (statement["min_commission"], statement["min_revenue_share"]) == (0.02, 0)
    assert (statement["features"], partner.send(node, "statement", {}).json["features"]) == ({"age": "number"}, {})


def test_outcomes_are_booked_and_learned_once(node, partner):
    learned = node.status()["learned"]
    first = [{"sequence": 5, "outcome": OUTCOME}, {"sequence": 6, "outcome": OUTCOME | {"reward": None}}]
    large = {"sequence": 9, "outcome": OUTCOME | {"item": "since removed", "amount": "20999999999.999999"}}
    batches = [first, first, [*first, large]]
    assert [partner.send(node, "outcomes", {"outcomes": batch}).json["applied"] for batch in batches] == [2, 0, 1]
    assert (node.account(partner)["sold"], node.account(partner)["receivable"]) == (3, "21000000000.099999")
    assert node.status()["learned"] == learned + 2
    days = partner.send(node, "statement", {"from": "2026-01-31", "to": "2026-02-01"}).json["days"]
    assert {day: account["receivable"] for day, account in days.items()} == {"2026-01-31": "21000000000.099999"}


@pytest.mark.parametrize("change", [{"amount": "-1"}, {"amount": 0.05}, {"day": "2026-13-01"}, {"reward": -1}])
def test_a_malformed_outcome_is_refused_by_field(node, partner, change):
    response = partner.send(node, "outcomes", {"outcomes": [{"sequence": 99, "outcome": OUTCOME | change}]})
    assert (response.status, response.json["field"]) == (422, f"outcomes[0].outcome.{next(iter(change))}")


@pytest.mark.parametrize(
    "signing",
    [{"secret": "wrong"}, {"skew_s": -90}, {"skew_s": 90}, {"sender": "other"}, {"sender": "x", "secret": ""}],
)
def test_a_forged_or_stale_message_is_refused(node, partner, signing):
    assert partner.send(node, "calls", CALL, **signing).status == 401
