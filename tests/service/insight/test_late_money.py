"""Two running shops, whose history, metrics, report and page must all show the same late money."""

import time

import pytest
from playwright.sync_api import expect

from tests.processes import wait_until
from tests.service.insight.test_page import visit  # noqa: F401
from tests.service.sales.shops import MONEY, await_owed, convert, follow, refer, show

pytestmark = pytest.mark.slow

DAY_S = 86_400


def sources(node):
    return node.ok("GET", "/v1/history?span=quarter")["sources"]


@pytest.fixture(scope="module")
def shops(module_nodes):
    """books refers to outdoor, for 8%. outdoor sells books' items itself, and owes half of what they earn."""
    settings = {"feedback": MONEY, "learning": {"algorithm": "dcza"}}
    books, outdoor = module_nodes.make("books", **settings), module_nodes.make("outdoor", ["tent"], **settings)
    outdoor.partner(books, revenue_share=0.5)
    books.config["peers"].clear()
    refer(books, outdoor)
    module_nodes.start(books, outdoor)

    tokens = [follow(books, outdoor) for _ in range(4)]
    books.feedback(show(books, outdoor), reward=0)
    own, bought = show(books, books), show(outdoor, books)
    for node, event in ((books, own), (outdoor, bought)):
        node.feedback(event, followed=True)
        node.settle()
    for node, event in ((books, own), (outdoor, bought)):
        assert node.feedback(event, reward=30, id="sale").status == 200
        assert node.feedback(event, reward=-10, id="refund").status == 200
    assert convert(outdoor, "order-1", 120, tokens[0]).status == 200
    assert convert(outdoor, "order-1", -20, id="refund").status == 200
    await_owed(outdoor, books, "18.000000")
    wait_until(lambda: sources(books).get(outdoor.name, {}).get("reward") == pytest.approx(8))
    wait_until(lambda: sources(outdoor).get(books.name, {}).get("referrals", {}).get("amount") == 100)
    return books, outdoor


def test_the_history_is_net_of_refunds_and_counts_no_money_twice(shops):
    books, outdoor = shops
    own, seller, referrer = sources(books)["own"], sources(books)[outdoor.name], sources(outdoor)[books.name]
    columns = "outcomes", "accepted", "reward", "paid", "net", "earned"
    assert [own[column] for column in columns] == [1, 1, 20, 0, 20, 0]
    assert [seller[column] for column in columns] == pytest.approx([5, 4, 8, 0, 8, 10])
    assert [referrer[column] for column in columns] == pytest.approx([1, 1, 20, 10, 10, 0])
    nothing = dict.fromkeys(seller["referrals"], 0)
    assert seller["referrals"] == pytest.approx(nothing | {"followed": 4, "sales": 1, "receivable": 8})
    assert referrer["referrals"] == pytest.approx(nothing | {"amount": 100, "margin": 30, "payable": 8})
    assert "referrals" not in own


def test_counters_hold_the_sales_and_refunds_are_counted_apart(shops):
    books, outdoor = shops
    for node, name, source, sold, refunded in [
        (books, "reward", "own", 30, 10),
        (books, "reward", outdoor.name, 9.6, 1.6),
        (books, "commission_earned", outdoor.name, 15, 5),
        (outdoor, "commission_paid", books.name, 15, 5),
        (outdoor, "referred_margin", books.name, 36, 6),
        (outdoor, "referred_share", books.name, 9.6, 1.6),
    ]:
        label = "source" if name == "reward" else "peer"
        assert node.metric(f"{name}_total", **{label: source}) == pytest.approx(sold), name
        assert node.metric("refunded_total", source=source, of=name) == pytest.approx(refunded), name
    counts = [node.metric(f"referral_{name}_total") for node in shops for name in ("follows", "sales")]
    assert counts == [4, 1, 0, 0]


def test_the_report_books_the_same_money(shops):
    books, outdoor = shops

    def booked(node, peer):
        found = node.ok("GET", "/v1/report")["peers"][peer.name]
        return found["booked"]["items"], found["booked"]["net"], found["earned"]

    wait_until(lambda: (booked(books, outdoor), booked(outdoor, books)) == ((5, 8, 10), (1, 10, 22)))
    assert books.ok("GET", "/v1/report")["own"]["net"] == 20


def test_both_pages_show_the_money_on_a_phone(visit, shops):  # noqa: F811
    books, outdoor = shops
    referrer, seller = visit(books, width=390), visit(outdoor, width=390)
    expect(referrer.locator("#referrals td")).to_have_text([outdoor.name, "4", "1", "0.250", "8.00"])
    expect(referrer.locator("#verdict")).to_contain_text("18.00 of your 38.00 net")
    expect(referrer.locator("#selling")).to_be_hidden()
    expect(seller.locator("#referred td")).to_have_text([books.name, "100.00", "30.00", "8.00", "22.00"])
    expect(seller.locator("#verdict")).to_contain_text("referred brought 22.00, after 8.00 owed")
    expect(seller.locator("#referring")).to_be_hidden()
    for page in (referrer, seller):
        assert "paid" not in page.locator("main").inner_text().lower()
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_charts_show_a_collapse_of_sales_and_a_day_of_refunds(visit, shops, module_nodes):  # noqa: F811
    books, _ = shops
    today = int(time.time()) // DAY_S
    for ago in range(10, 60):
        sales = 10 if ago >= 30 else 1
        day = {"referral_follows": 100, "outcomes": 100, "referral_sales": sales, "reward": -50 if ago == 20 else 400}
        key = f"{books.keys.history}{DAY_S}:{(today - ago) * DAY_S}"
        module_nodes.redis.hset(key, mapping={f"garden:{column}": value for column, value in day.items()})
    page = visit(books, width=390)
    page.select_option("#span", "quarter")
    expect(page.locator("#net .chart")).to_contain_text("90 days ago")
    for card, ago, text in [
        ("referring", 35, "garden: 0.100"),
        ("referring", 15, "garden: 0.0100"),
        ("net", 20, "peers' items: -0.500"),
    ]:
        date = time.strftime("%Y-%m-%d", time.gmtime((today - ago) * DAY_S))
        expect(page.locator(f"#{card} .period", has_text=date)).to_contain_text(text)
    assert page.locator("#net .curve").last.evaluate(
        "c => c.getBBox().y + c.getBBox().height < c.parentNode.clientHeight"
    )


def test_lines_for_a_referrer_that_is_away_show_as_pending(visit, shops):  # noqa: F811
    books, outdoor = shops
    books.stop()
    assert convert(outdoor, "order-1", -100, id="the-rest").status == 200
    assert outdoor.metric("pending_lines", peer=books.name) == 1
    wait_until(lambda: sources(outdoor)[books.name]["referrals"]["amount"] == 0)
    page = visit(outdoor, width=390)
    expect(page.locator("#peers")).to_contain_text("1 pending")
    expect(page.locator("#referred td")).to_have_text([books.name, *["0.00"] * 4])
    books.start()
    wait_until(lambda: outdoor.metric("pending_lines") == 0)
