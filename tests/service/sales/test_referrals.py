import re
import secrets
from decimal import Decimal

import pytest

from tests.processes import wait_until
from tests.service.sales.shops import MONEY, Revisions, await_owed, convert, follow, refer, seconds, show


@pytest.fixture(scope="module")
def pair(module_nodes):
    """They refer to each other, one with bids. The first takes sales and refunds for a second only."""
    outdoor = module_nodes.make("outdoor", ["tent", "stove"], feedback=MONEY)
    brief = {"window_s": 1, "sale_days": 0, "refund_days": seconds(1)}
    books = module_nodes.make("books", feedback=MONEY | brief)
    books.partner(outdoor)
    outdoor.partner(books)
    refer(books, outdoor)
    refer(outdoor, books, bids=True)
    outdoor.config["peers"][0]["max_referral_share"] = 0.1
    module_nodes.start(outdoor, books)
    return books, outdoor


@pytest.fixture
def order():
    return secrets.token_hex(4)


@pytest.fixture
def owed(pair):
    """Waits until both ledgers have grown by an amount since the test began."""
    books, outdoor = pair
    books.settle()  # or an earlier test's outcome would teach its sale during this one
    before = Decimal(outdoor.account(books)["payable"])
    return lambda amount: await_owed(outdoor, books, f"{before + Decimal(amount):.6f}")


def test_the_seller_owes_its_share_of_an_order_and_both_learn_from_it(pair, module_nodes, order, owed):
    books, outdoor = pair
    ours, theirs = (Revisions(module_nodes.redis, node) for node in pair)
    token = follow(books, outdoor)
    books.settle()
    counts = books.account(outdoor)["bought"], outdoor.account(books)["sold"]

    assert convert(outdoor, order, 120, token).json == {"status": "recorded"}
    owed("9.6")
    assert convert(outdoor, order, -40, id="refund-1").json == {"status": "recorded"}
    owed("6.4")
    assert ours() == [(0, 9.6), (9.6, 6.4)]
    assert theirs() == [(0, 36), (36, 24)]
    assert (books.account(outdoor)["bought"], outdoor.account(books)["sold"]) == counts
    assert books.account(outdoor)["payable"] == "0.000000"


def test_a_sale_that_comes_before_the_follow_is_learned_with_it(pair, module_nodes, order, owed):
    books, outdoor = pair
    ours, theirs = (Revisions(module_nodes.redis, node) for node in reversed(pair))
    before = Decimal(books.account(outdoor)["payable"])
    event = wait_until(
        lambda: (
            (e := show(outdoor, books))
            and convert(books, e["event_id"], 50, e["items"][0]["referral"]).status == 200
            and e
        )
    )
    await_owed(books, outdoor, f"{before + 4:.6f}")
    assert ours() == theirs() == []
    outdoor.feedback(event, followed=True)
    wait_until(lambda: (ours(), theirs()) == ([(0, 4)], [(0, 15)]))


def test_a_click_on_a_referral_is_a_follow_and_no_money(pair, module_nodes, order, owed):
    books, outdoor = pair
    ours = Revisions(module_nodes.redis, books)
    convert(outdoor, order, 50, follow(books, outdoor, reward=1))
    owed("4")
    assert wait_until(ours) == [(0, 4)]


def test_a_sale_whose_link_was_not_reported_is_booked_and_not_learned(pair, module_nodes, order, owed):
    books, outdoor = pair
    ours, theirs = (Revisions(module_nodes.redis, node) for node in pair)
    token = show(books, outdoor)["items"][0]["referral"]
    convert(outdoor, order, 10, token)
    books.settle()
    owed("0.8")
    assert ours() == theirs() == []


def test_an_orders_ids_add_up_in_any_order_and_to_no_less_than_nothing(pair, order, owed):
    books, outdoor = pair
    token = follow(books, outdoor)
    assert convert(outdoor, order, -40, token, "refund").status == 200
    owed("0")
    convert(outdoor, order, 100.01)
    owed("4.8008")
    convert(outdoor, order, -500, id="too much")
    owed("0")


def test_a_repeat_counts_once_and_a_contradiction_is_refused(pair, order, owed):
    books, outdoor = pair
    token, other = follow(books, outdoor), follow(books, outdoor)
    answers = [convert(outdoor, order, 25, referral).json["status"] for referral in (token, token, None)]
    assert answers == ["recorded", "duplicate", "duplicate"]
    for refused, status, field in (
        (convert(outdoor, order, 26), 409, "amount"),
        (convert(outdoor, order, 25, other), 409, "referral"),
        (convert(outdoor, "never seen", 25), 404, "order"),
        (convert(outdoor, order, -5), 422, "amount"),
    ):
        assert (refused.status, refused.json["field"]) == (status, field)
    owed("2")


def test_tokens_are_short_url_safe_and_alike_in_nothing_but_their_start(pair):
    books, outdoor = pair
    tokens = [show(books, outdoor, context={"age": 30})["items"][0]["referral"] for _ in range(2)]
    assert all(re.fullmatch(r"[\w-]{100,200}", token) for token in tokens)
    assert sum(a == b for a, b in zip(*tokens, strict=True)) < 25
    assert "referral" not in books.recommend(only=["atlas"])["items"][0]


def test_a_bad_token_is_refused_with_its_cause(pair, order, owed):
    books, outdoor = pair
    token, foreign = follow(books, outdoor), follow(outdoor, books)
    altered = token[:90] + ("A" if token[90] != "A" else "B") + token[91:]
    for bad, cause in ((altered, "altered or forged"), (foreign, "not minted by this"), (token[:80], "cut short")):
        refused = convert(outdoor, order, 10, bad)
        assert (refused.status, refused.json["field"]) == (404, "referral")
        assert cause in refused.json["detail"]
    owed("0")


def test_what_is_new_and_too_late_is_refused_and_a_repeat_is_not(pair):
    books, outdoor = pair
    token = wait_until(lambda: convert(books, each := follow(outdoor, books), 10, each).status == 200 and each)
    late = wait_until(lambda: (answer := convert(books, secrets.token_hex(4), 1, token)).status != 200 and answer)
    assert late.status == 410 and "sale_days" in late.json["detail"]
    late = wait_until(lambda: (a := convert(books, token, -0.01, id=secrets.token_hex(4))).status != 200 and a)
    assert late.status == 410 and "refund_days" in late.json["detail"]
    assert convert(books, token, 10).json == {"status": "duplicate"}


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dcza", "clup", "dcza-rank"])
def test_sales_wait_for_a_referrer_that_is_away_and_tokens_outlive_a_restart_and_a_secret(nodes, algorithm):
    books, outdoor = (nodes.make(name, feedback=MONEY, learning={"algorithm": algorithm}) for name in "ab")
    refer(books, outdoor, payload_fields="all")
    outdoor.config["peers"][0]["payload_fields"] = "all"
    nodes.start(outdoor, books)
    token, revisions = follow(books, outdoor), Revisions(nodes.redis, books)
    books.settle()
    assert outdoor.status()["peers"][books.name]["state"] == "inbound"
    for node in (books, outdoor):
        node.stop()
        node.config["peers"][0]["secret"] = "another-secret"
    outdoor.start()
    for order in range(3):
        assert convert(outdoor, f"order-{order}", 100, token).status == 200
    assert outdoor.status()["peers"][books.name]["pending_lines"] == 3
    books.start()
    await_owed(outdoor, books, "24.000000")
    wait_until(lambda: "pending_lines" not in outdoor.status()["peers"][books.name])
    assert revisions() == [(0, 8), (8, 16), (16, 24)]
    assert books.status()["learned"] == outdoor.status()["learned"] == 1


@pytest.mark.slow
def test_a_seller_declines_a_share_above_its_most_and_the_referrer_says_so(nodes):
    books, outdoor = (nodes.make(name, feedback=MONEY) for name in "ab")
    refer(books, outdoor, share=0.2)
    nodes.start(outdoor, books)
    assert books.recommend(only=[{"node": outdoor.name}])["items"] == []
    wait_until(lambda: "max_referral_share is 0.1," in str(books.status()["peers"][outdoor.name]["reason"]))
