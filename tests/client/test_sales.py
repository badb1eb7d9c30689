"""Both clients, against a referrer and a seller."""

import secrets
from decimal import Decimal
from urllib.parse import parse_qs, urlsplit

import pytest

from coopzoom import NodeUnavailable, RecommendedItem
from tests.client.proxy import Proxy, wire
from tests.client.test_client import failure
from tests.processes import SECRET, wait_until

MONEY = {"unit": "EUR", "max_reward": 500, "margin": 0.25, "sale_days": 30, "refund_days": 60}


@pytest.fixture(scope="module")
def pair(module_nodes):
    books = module_nodes.make(feedback=MONEY | {"silence": "zero", "window_s": 2})
    outdoor = module_nodes.make("outdoor", ["stove"], feedback=MONEY)
    books.partner(outdoor, referral_share=0.08)
    terms = {"url": books.url, "calls": False, "max_referral_share": 0.1}
    outdoor.config["peers"] = [{"name": books.name, "secret": SECRET} | terms]
    module_nodes.start(outdoor, books)
    return books, outdoor


@pytest.fixture(scope="module")
def node(pair):
    return pair[0]


def referred(client, seller):
    return wait_until(lambda: client.recommend(only=[{"node": seller.name}]).items)[0]


@pytest.mark.slow
def test_a_referred_sale_and_its_refund_count_once_despite_lost_replies(connect, pair):
    (books, outdoor), order = pair, secrets.token_hex(4)
    link = referred(connect(books.url), outdoor).link("https://outdoor.example/stove")
    [token] = parse_qs(urlsplit(link).query)["cz_ref"]
    before = Decimal(books.account(outdoor)["receivable"])
    with Proxy(outdoor) as proxy:
        checkout = connect(proxy.url)
        proxy.plan.extend(["lose", "pass", wire(503)])
        assert checkout.convert(order, Decimal("120.50"), referral=token).status == "duplicate"
        assert checkout.convert(order, -40, id="refund-1").status == "recorded"
    wait_until(lambda: Decimal(books.account(outdoor)["receivable"]) - before == Decimal("6.44"))


@pytest.mark.slow
def test_a_refused_conversion_is_not_tried_again(connect, pair):
    (books, outdoor), order = pair, secrets.token_hex(4)
    token = referred(connect(books.url), outdoor).referral
    with Proxy(outdoor) as proxy:
        checkout = connect(proxy.url)
        checkout.convert(order, 10, referral=token)
        errors = [
            failure(checkout.convert, order, 11),
            failure(checkout.convert, "unknown", 10),
            failure(checkout.convert, "forged", 10, referral=token[::-1]),
        ]
        with pytest.raises(ValueError, match=r"^amount: "):
            checkout.convert(order, float("nan"))
        assert len(proxy.arrivals) == 4
    assert [error.status for error in errors] == [409, 404, 404]
    assert not any(isinstance(error, NodeUnavailable) for error in errors)
    wait_until(lambda: books.account(outdoor)["receivable"] == outdoor.account(books)["payable"])


@pytest.mark.slow
def test_a_follow_earns_nothing_and_later_sales_earn_their_margin(connect, node, proxy):
    client, visitor = connect(proxy.url), secrets.token_hex(4)
    before = client.get_item("atlas").reward

    def earned(total):
        wait_until(lambda: client.get_item("atlas").reward - before == total)

    page = client.recommend(only=["atlas"], visitor=visitor)
    assert page.items[0].referral is None
    client.feedback(page.event_id, followed=True)
    node.settle()
    client.feedback(page.event_id, amount=Decimal(40), id="by-phone")
    earned(10)
    line = {"visitor": visitor, "item": "atlas", "order": secrets.token_hex(4)}
    proxy.plan.append("lose")
    purchase = line | {"kind": "purchase", "amount": Decimal("80.00")}
    assert client.interact([purchase]).attributed == 1
    assert client.interact([purchase]).duplicates == 1
    earned(30)
    proxy.plan.append("lose")
    client.interact([line | {"kind": "refund", "amount": 20}])
    earned(25)


@pytest.mark.parametrize(
    ("referral", "url", "link"),
    [
        (None, "/a?b#c", "/a?b#c"),
        ("t", "https://a.example", "https://a.example?cz_ref=t"),
        ("t", "/a?q=x%20y&flag#top?x", "/a?q=x%20y&flag&cz_ref=t#top?x"),
        ("t", "/a?cz_ref=old&cz_refs=1", "/a?cz_refs=1&cz_ref=t"),
        ('&"#', "http://[odd?", "http://[odd?cz_ref=%26%22%23"),
    ],
)
def test_a_link_gains_the_token_and_keeps_the_rest(referral, url, link):
    assert RecommendedItem("stove", "outdoor", {}, "exploit", 1.0, 0.0, referral).link(url) == link
