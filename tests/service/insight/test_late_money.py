"""Two running shops, whose history, metrics, report and page must all show the same late money."""

import time

import pytest
from playwright.sync_api import expect

from tests.cli.commands import run
from tests.processes import wait_until
from tests.service.insight.test_page import assert_sound, visit  # noqa: F401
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
    assert convert(outdoor, "order-1", -20, id="=refund").status == 200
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
    expect(referrer.locator("#verdict")).to_contain_text("18.00 of your 38.00 net")
    expect(seller.locator("#verdict")).to_contain_text("referred brought 22.00, after 8.00 owed")
    for page in (referrer, seller):
        assert_sound(page)
        page.click("#to-partners")
    expect(referrer.locator("#referrals td")).to_have_text([outdoor.name, "4", "1", "0.250", "8.00"])
    expect(referrer.locator(".partner")).to_contain_text("it makes the sale, and it owes you 8% of that")
    expect(referrer.locator("#selling")).to_be_hidden()
    expect(seller.locator("#referred td")).to_have_text([books.name, "100.00", "30.00", "8.00", "22.00"])
    expect(seller.locator("#peers td")).to_have_text([books.name, "18.00", "0.00", "-18.00", "1", "5"])
    for terms in ("You owe it 50% of what the item brings", "at most 10% of the sale"):
        expect(seller.locator(".partner")).to_contain_text(terms)
    expect(seller.locator("#referring")).to_be_hidden()
    for page in (referrer, seller):
        assert_sound(page)


def test_the_statement_is_the_command_lines(visit, shops):  # noqa: F811
    books, outdoor = shops
    page = visit(outdoor, at="partners")
    page.select_option("#statement-partner", books.name)
    page.reload()
    expect(page.locator("#statement-partner")).to_have_value(books.name)
    page.locator("#statement-partner").focus()
    for rows, flags, cell in (("days", [], ",18.000000,"), ("lines", ["--lines"], ",sale,order-1,")):
        page.keyboard.press("Tab")
        with page.expect_download() as started:
            page.keyboard.press("Enter")
        assert started.value.suggested_filename == f"statement-{books.name}-{rows}.csv"
        text = started.value.path().read_text()
        assert cell in text
        assert text == run("ledger", outdoor.path, "--peer", books.name, "--csv", *flags).stdout
    assert ",'=refund," in text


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

    def period(card, ago):
        return page.locator(f"#{card} .period", has_text=time.strftime("%Y-%m-%d", time.gmtime((today - ago) * DAY_S)))

    expect(period("net", 20)).to_contain_text("partners' items: -0.500")
    assert page.locator("#net .curve").last.evaluate(
        "c => c.getBBox().y + c.getBBox().height < c.parentNode.clientHeight"
    )
    page.click("#to-partners")
    expect(period("referring", 35)).to_contain_text("garden: 0.100")
    expect(period("referring", 15)).to_contain_text("garden: 0.0100")


def test_lines_for_a_referrer_that_is_away_show_as_pending(visit, shops):  # noqa: F811
    books, outdoor = shops
    books.stop()
    assert convert(outdoor, "order-1", -100, id="the-rest").status == 200
    assert outdoor.metric("pending_lines", peer=books.name) == 1
    wait_until(lambda: sources(outdoor)[books.name]["referrals"]["amount"] == 0)
    page = visit(outdoor, width=390, at="partners")
    expect(page.locator(".partner")).to_contain_text("1 pending")
    expect(page.locator("#referred td")).to_have_text([books.name, *["0.00"] * 4])
    books.start()
    wait_until(lambda: outdoor.metric("pending_lines") == 0)
