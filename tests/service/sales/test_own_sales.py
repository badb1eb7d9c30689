import secrets
import time
from decimal import Decimal

import pytest

from tests.processes import wait_until
from tests.service.sales.shops import MONEY, Revisions, await_owed, late_entries, seconds, show

WINDOW = {"silence": "zero", "window_s": 1}


@pytest.fixture(scope="module")
def pair(module_nodes):
    outdoor = module_nodes.make("outdoor", ["tent"], feedback={"unit": "EUR", "max_reward": 500})
    books = module_nodes.make("books", feedback=MONEY | WINDOW)
    books.partner(outdoor, commission=0.05, revenue_share=0.1)
    module_nodes.start(outdoor, books)
    return books, outdoor


@pytest.fixture
def books(pair):
    return pair[0]


@pytest.fixture
def revisions(books, module_nodes):
    return Revisions(module_nodes.redis, books)


def followed(node, ask, **report):
    """Asks again if a busy machine missed the short window."""
    return wait_until(lambda: node.feedback(event := ask(), followed=True, **report).status == 200 and event)


def interact(node, visitor, item="atlas", **fields):
    return node.ok("POST", "/v1/interactions", {"interactions": [{"visitor": visitor, "item": item, **fields}]})


def test_only_a_slot_that_was_followed_or_sold_is_kept_and_takes_late_reports(books, module_nodes, revisions):
    kept_before = module_nodes.redis.hlen(books.keys.kept)
    silent = books.recommend(count=2, only=["atlas", "novel"])
    event = followed(
        books, lambda: books.recommend(count=2, only=["atlas", "novel"], event_id=secrets.token_hex(4)), slot=1
    )
    books.settle()
    assert module_nodes.redis.hlen(books.keys.kept) == kept_before + 2  # the slot, and its event's id
    assert books.metric("acceptance_rate", source="own") > 0

    assert books.feedback(event, slot=1, id="sale", amount=100).json["status"] == "recorded"
    assert books.feedback(event, slot=1, id="sale", amount=100).json["status"] == "duplicate"
    assert books.feedback(event, rewards=[0, -10], id="refund").json["status"] == "recorded"
    assert revisions() == [(0, 30), (30, 20)]
    for refused in (books.feedback(event, slot=0, id="sale"), books.feedback(silent, slot=0, id="sale")):
        assert refused.status == 410 and "followed or sold" in refused.json["detail"]
    assert (bare := books.feedback(event, slot=1, reward=5)).status == 410 and "needs an id" in bare.json["detail"]
    assert books.feedback(event, id="other").json["field"] == "slot"
    module_nodes.redis.delete(books.keys.receipt + event["event_id"])  # as it is after two windows
    assert books.send("POST", "/v1/recommend", {"event_id": event["event_id"]}).status == 409


def test_a_report_that_comes_while_its_slot_closes_is_not_lost(books, module_nodes, revisions):
    event = followed(books, lambda: books.recommend(only=["atlas"]))
    module_nodes.redis.zadd(books.keys.pages_due, {event["event_id"]: 1}, xx=True)
    assert books.feedback(event, id="sale", reward=7).status == 200
    assert revisions() == [(0, 7)]


def test_a_purchase_rewards_the_slot_last_followed_also_after_a_login(books, module_nodes, revisions):
    followed(books, lambda: books.recommend(only=["atlas"], visitor="guest"))
    last = wait_until(
        lambda: (
            not interact(books, "guest", event_id=(e := books.recommend(only=["atlas"]))["event_id"])["warnings"] and e
        )
    )
    books.ok("POST", "/v1/visitors/ann/merge", {"from": "guest"})
    books.settle()
    bought = {"kind": "purchase", "order": "o-1", "amount": 50}
    assert interact(books, "ann", **bought) == {"recorded": 1, "duplicates": 0, "warnings": [], "attributed": 1}
    followed(books, lambda: books.recommend(only=["atlas"], visitor="ann"))
    assert interact(books, "ann", **bought)["duplicates"] == 1
    assert interact(books, "ann", "novel", **bought)["attributed"] == 0
    interact(books, "ann", kind="refund", order="o-1", amount=20, id="part")
    interact(books, "back office", kind="refund", order="o-1")
    assert revisions() == [(0, 15), (15, 9), (9, 0)]
    assert last["event_id"] in {entry.revision.event_id for entry in late_entries(module_nodes.redis, books)[-3:]}


def test_a_refund_that_comes_first_waits_for_its_order_and_takes_nothing_from_another(books, revisions):
    followed(books, lambda: books.recommend(only=["novel"], visitor="bob"))
    books.settle()
    assert interact(books, "bob", "novel", kind="refund", order="o-3", amount=-500)["attributed"] == 0
    interact(books, "bob", "novel", kind="purchase", order="o-2", amount=10)
    interact(books, "bob", "novel", kind="purchase", order="o-3", amount=20)
    assert revisions() == [(0, 3), (3, 9), (9, 3)]


def test_a_purchase_from_before_the_showing_rewards_nothing(books):
    followed(books, lambda: books.recommend(only=["atlas"], visitor="cy"))
    assert interact(books, "cy", kind="purchase", order="o-4", amount=9, time="2020-01-01")["attributed"] == 0


def test_a_revenue_share_is_of_the_amount_and_a_late_refund_corrects_both_ledgers(pair, module_nodes, revisions):
    books, outdoor = pair
    theirs = Revisions(module_nodes.redis, outdoor)
    event = followed(books, lambda: show(books, outdoor), id="sale", reward=28, amount=100)
    books.settle()
    commissions = Decimal("0.05") * (bought := books.account(outdoor)["bought"])
    await_owed(books, outdoor, f"{commissions + 10:.6f}")
    assert books.feedback(event, id="sale", reward=28, amount=100).json["status"] == "duplicate"
    assert books.feedback(event, id="refund", reward=-14, amount=-50).json["status"] == "recorded"
    await_owed(books, outdoor, f"{commissions + 5:.6f}")
    assert books.account(outdoor)["late_payable"] == outdoor.account(books)["late_receivable"] == "-5.000000"
    assert books.account(outdoor)["bought"] == outdoor.account(books)["sold"] == bought
    assert theirs() == [(28, 14)]
    assert revisions() == [pytest.approx((18 / 0.9, 9 / 0.9))]  # so that the learner's net is the true one


@pytest.mark.parametrize(
    ("path", "body", "field"),
    [
        ("feedback", {"followed": True, "shown": False}, "followed"),
        ("feedback", {"amount": 5, "rewards": [1]}, "amount"),
        ("feedback", {"amount": -5}, "amount"),
        ("feedback", {"amount": -5, "reward": 2, "id": "a"}, "amount"),
        ("interactions", {"kind": "purchase", "amount": 5}, "order"),
        ("interactions", {"kind": "refund"}, "order"),
        ("interactions", {"order": "o", "amount": 5}, "kind"),
        ("interactions", {"kind": "purchase", "order": "o", "amount": -5}, "amount"),
    ],
)
def test_fields_that_do_not_go_together_are_refused(books, path, body, field):
    one = {"event_id": "e"} | body if path == "feedback" else {"interactions": [{"visitor": "v", "item": "i"} | body]}
    refused = books.send("POST", f"/v1/{path}", one)
    assert refused.status == 422 and refused.json["field"].endswith(field)


@pytest.mark.slow
def test_a_kept_slot_refuses_what_is_too_late_and_then_goes(nodes):
    books = nodes.make(feedback=MONEY | {"window_s": 4, "sale_days": seconds(7), "refund_days": seconds(1)}).start()
    event = books.recommend()
    books.feedback(event, followed=True)
    assert books.feedback(event, id="sale", reward=9).json == {"status": "recorded", "warnings": []}
    wait_until(lambda: nodes.redis.hlen(books.keys.kept) and books.status()["learned"] == 1)
    sold = time.monotonic()
    wait_until(lambda: time.monotonic() > sold + 1.1)
    assert "refund_days" in books.feedback(event, id="refund", reward=-9).json["detail"]
    wait_until(lambda: not nodes.redis.exists(books.keys.kept, books.keys.kept_until))
    assert books.feedback(event, id="another", reward=9).status == 410
