import os
import re
import subprocess

import pytest
from playwright.sync_api import expect

from service.store.private.server import private_server
from tests.processes import wait_until

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
expect.set_options(timeout=30_000)


@pytest.fixture
def visit(browser, nodes, module_nodes):
    """Opens a node's page. Afterwards it must have asked no other origin, and logged no unexpected error.

    An open page polls its node. Depending on the nodes makes pytest close the pages before it kills any node.
    """
    context, strays, errors = browser.new_context(), [], []

    def open_page(node, width=1280, failing_requests=False, at=None):
        def logged(message):
            if message.type == "error" and not (failing_requests and "Failed to load resource" in message.text):
                errors.append(message.text)

        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("request", lambda request: request.url.startswith(f"{node.url}/") or strays.append(request.url))
        page.on("console", logged)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(f"{node.url}/#/{at}" if at else node.url)
        return page

    yield open_page
    context.close()
    assert strays == errors == []


def assert_sound(page):
    """Nothing is clipped or reads as a program's fault, users' markup is text, and nothing owed is called paid."""
    clipped = """() => [document.documentElement, ...document.querySelectorAll(".card, .card > div, td")]
        .filter((box) => box.scrollWidth > box.clientWidth + 1).map((box) => box.id || box.textContent)"""
    wait_until(lambda: not page.evaluate(clipped))  # charts are drawn again after a change of size
    text = page.locator(".page:visible").text_content().lower()
    assert not re.findall(r"\b(?:paid|undefined|nan|null)\b", text)
    assert page.locator(".page:visible").locator("img, b").count() == 0


@pytest.fixture(scope="module")
def shops(module_nodes):
    books, outdoor = module_nodes.make("shop"), module_nodes.make("outdoor", ["tent"])
    books.partner(outdoor, commission=0.25)
    outdoor.start()
    books.start()
    books.teach(300, reward=lambda item, context: item["id"] == ("tent" if context["age"] < 50 else "atlas"))
    books.settle()

    def outcomes():
        return sum(totals["outcomes"] for totals in books.ok("GET", "/v1/history?span=day")["sources"].values())

    wait_until(lambda: outcomes() == 300)
    return books, outdoor


def test_the_numbers_are_those_of_the_api(visit, shops):
    books, outdoor = shops
    page = visit(books)
    accepted, account = books.metric("accepted_total"), books.account(outdoor)
    paid = float(account["payable"])
    assert paid > 0
    for span in ("live", "day"):
        page.select_option("#span", span)
        expect(page.locator("#net .chart")).to_contain_text("5 min ago" if span == "live" else "24 h ago")
        expect(page.locator("#decisions .figure")).to_have_text("300")
        expect(page.locator("#acceptance .figure")).to_have_text(f"{accepted / 300:.1%}")
        expect(page.locator("#net .note")).to_contain_text(f"{accepted - paid:.2f} in all")
        expect(page.locator("#regret .note")).to_contain_text(f"{books.metric('estimated_regret_total'):.2f} in all")
        expect(page.locator("#verdict")).to_contain_text(f"after {paid:.2f} owed to them")
    page.click("#to-partners")
    owed = [f"{paid:.2f}", "0.00", f"-{paid:.2f}"]
    expect(page.locator("#peers td")).to_have_text([outdoor.name, *owed, str(account["bought"]), "0"])
    expect(page.locator(".partner .badge")).to_have_text("up")
    expect(page.locator(".partner")).to_contain_text("You owe it a commission of 0.25 click for each item shown.")
    expect(page.locator(".partner")).to_contain_text("The features 'age', 'device'")


def test_the_report_is_that_of_the_api(visit, nodes, shops):
    placements = [{"name": "home"}, {"name": "e-mail"}]
    books = nodes.make("held", learning={"holdout": 0.5, "seed": 1}, placements=placements)
    outdoor = nodes.make("camping", ["tent"])
    books.partner(outdoor, commission=0.25)
    nodes.start(books, outdoor)
    page = visit(books, width=360, at="overview", failing_requests=True)
    expect(page.locator("#gain")).to_contain_text("Too little data")
    books.teach(500, reward=lambda item, context: item["id"] == "tent", placement="home")
    books.teach(8, reward=lambda item, context: context["device"] == "mobile", placement="e-mail", only=["atlas"])
    books.settle()
    page.reload()
    report = books.ok("GET", "/v1/report")
    gain, peer = report["gain"]["total"], report["peers"][outdoor.name]
    expect(page.locator("#gain .figure")).to_have_text(f"{gain['estimate']:+.0f}")
    expect(page.locator("#gain")).to_contain_text(f"95% interval {gain['low']:+.0f} to {gain['high']:+.0f}")
    expect(page.locator("#added strong")).to_have_text(f"{peer['added']['total']['estimate']:+.0f}")
    expect(page.locator("#booked tr").last).to_contain_text(f"{peer['booked']['net']:.2f}")
    expect(page.locator("#days-shown .figure")).to_have_text("508")
    mail = ["8", "50.0%", "4.00", "4.00"]
    expect(page.locator("#placements tr").last.locator("td")).to_have_text(["e-mail", *mail, "too little data"])
    assert_sound(page)

    page.locator("#placement").press("End")
    expect(page.locator("#days-shown .figure")).to_have_text("8")
    page.select_option("#overview-days", "7")
    page.reload()
    expect(page.locator("#days-accepted .figure")).to_have_text("50.0%")
    page.locator("#daily summary").press("Enter")
    days = books.ok("GET", "/v1/report?placement=e-mail")["days"]
    expect(page.locator("#days td:first-child")).to_have_text(
        [day["day"] for day in reversed(days)], use_inner_text=True
    )
    assert_sound(page)
    page.goto(f"{books.url}/#/overview?placement={MARKUP}")
    expect(page.locator("#trouble")).to_contain_text(f"{MARKUP!r} is not known")
    assert page.locator("#trouble *, #placement b").count() == 0
    page.select_option("#placement", "")
    expect(page.locator("#trouble")).to_be_hidden()
    expect(visit(shops[0]).locator("#gain")).to_contain_text("Set holdout = 0.05 under [learning]")


def test_every_page_fits_and_is_reached_by_keyboard(visit, shops):
    books, _ = shops
    page, asked = visit(books), []
    expect(page).to_have_url(f"{books.url}/#/overview")
    assert page.get_by_role("link", name="API reference").first.evaluate("link => link.href") == f"{books.url}/docs"
    page.select_option("#overview-days", "7")
    page.locator("#to-overview").focus()
    for name, tabs, loaded in [
        ("partners", 3, ".partner"),
        ("setup", 1, "#steps .figure"),
        ("overview", -4, "#booked td"),
    ]:
        for _ in range(abs(tabs)):
            page.keyboard.press("Tab" if tabs > 0 else "Shift+Tab")
        page.keyboard.press("Enter")
        expect(page.locator("nav [aria-current=page]")).to_have_id(f"to-{name}")
        expect(page.locator(".page:visible")).to_have_id(f"page-{name}")
        expect(page.locator(loaded).first).to_be_visible()
        for width in (390, 1280):
            page.set_viewport_size({"width": width, "height": 900})
            assert_sound(page)
    expect(page).to_have_url(f"{books.url}/#/overview?days=7")
    with page.expect_response("**/v1/items?limit=1"):  # by then, what the page before had asked is past
        page.go_back()
    expect(page.locator("#steps")).to_be_visible()
    page.on("request", lambda request: asked.extend(request.url.split("/v1/")[1:]))
    with page.expect_request("**/v1/items?limit=1"):
        pass
    assert set(asked) <= {"status", "history?span=quarter", "items?limit=1"}


def test_a_new_node_is_set_up_by_the_calls_that_it_shows(visit, nodes):
    keys = {"app_key": "app-key", "admin_key": "admin-key"}
    node = nodes.make(items=[], node=keys, feedback={"silence": "zero"}, learning={"algorithm": "dcza-rank"}).start()
    page = visit(node, width=390, failing_requests=True)
    for key, problem in (("wröng ☃", "That key is wrong"), ("app-key", "That is the app key"), ("admin-key", "")):
        expect(page.locator("main")).to_be_hidden()
        page.get_by_label("Admin key").fill(key)
        page.keyboard.press("Enter")
        expect(page.locator("#key-problem")).to_contain_text(problem)
    expect(page).to_have_url(f"{node.url}/#/setup")

    for action in ("add an item", "report what a visitor did", "ask what to show", "report a click or a sale"):
        expect(page.locator("#next h2")).to_have_text(f"Next: {action}")
        assert_sound(page)
        page.locator("#copy").press("Enter")
        expect(page.locator("#copied")).not_to_be_empty()
        command = page.locator("#command").inner_text()
        assert "admin-key" not in command
        subprocess.run(["sh", "-ec", command], env={"PATH": os.environ["PATH"], "ADMIN_KEY": "admin-key"}, check=True)
        if action == "add an item":  # the next call names the first item, whose id must stay text in the shell
            node.ok("POST", "/v1/items", {"items": [{"id": "'$(false) é" + MARKUP}]})
        page.reload()
    expect(page.locator("#next h2")).to_have_text("Everything has arrived")
    expect(page.locator("#steps .figure")).to_have_text(["2", "1", "2", "1"])

    page.get_by_role("navigation").get_by_text("Overview").click()
    expect(page.locator("#waiting")).to_contain_text("2 shown items wait for their window")
    expect(page.locator("#waiting")).to_contain_text("up to 10 minutes")
    expect(page.locator("#verdict")).to_have_text("This node has no partners.")
    assert_sound(page)
    page.get_by_role("button", name="Forget key").click()
    expect(page.locator("#login")).to_be_visible()


def test_trouble_stays_in_view_until_it_is_over(visit, nodes, tmp_path):
    with private_server(tmp_path / "redis") as url:
        node = nodes.make(node={"redis": url}, learning={"algorithm": "dcza"}).start()
    page = visit(node, width=390, failing_requests=True, at="overview")
    expect(page.locator("#trouble")).to_contain_text("Redis is away")
    expect(page.locator("#waiting")).to_contain_text("No results yet")
    expect(page.locator("#booked")).to_contain_text("own items")
    page.locator("footer").scroll_into_view_if_needed()
    node.stop()
    expect(page.locator("#trouble")).to_contain_text("does not answer")
    expect(page.locator("header")).not_to_be_in_viewport()
    expect(page.locator("#trouble")).to_be_in_viewport(ratio=1)
    with private_server(tmp_path / "redis") as node.config["node"]["redis"]:
        node.start()
        expect(page.locator("#health")).to_have_text("serving")
        expect(page.locator("#trouble")).to_be_hidden()
        page.close()
        node.stop()


@pytest.fixture(scope="module")
def ranked(module_nodes):
    """A dcza-rank node with 2,001 items and a peer, whose item is the only one that earns."""
    learning = {"algorithm": "dcza-rank", "holdout": 0.5, "seed": 1}
    shop = module_nodes.make("mall", [], learning=learning, item_features=[{"name": "title", "kind": "text"}])
    outdoor = module_nodes.make("tents", ["tent"])
    shop.partner(outdoor, commission=0.05, payload_fields="all")
    module_nodes.start(shop, outdoor)
    items = [{"id": MARKUP, "paused": True}, *({"id": f"i{n}", "payload": {"title": f"Lamp {n}"}} for n in range(2000))]
    for start in range(0, len(items), 1000):
        shop.ok("POST", "/v1/items", {"items": items[start : start + 1000]})
    taken = [{"visitor": visitor, "item": item} for visitor in "abc" for item in ("i7", "i1500")]
    shop.ok("POST", "/v1/interactions", {"interactions": taken})
    for n in range(400):
        event = shop.recommend({"age": n % 100}, count=2)
        shop.feedback(event, rewards=[int(item["id"] == "tent" or n % 7 == 0) for item in event["items"]])
    shop.settle()
    return shop


def test_the_report_compares_with_best_sellers_and_with_solo(visit, ranked):
    page, report = visit(ranked), ranked.ok("GET", "/v1/report")
    for card, comparison, heading in (
        ("gain", report["gain"], "Best sellers"),
        ("added", report["solo"], "No partners"),
    ):
        expect(page.locator(f"#{card} th").nth(2)).to_have_text(heading)
        expect(page.locator(f"#{card} td").nth(2)).to_have_text(str(comparison["baseline"]["items"]))
        expect(page.locator(f"#{card} .summary")).to_have_text(comparison["summary"])
    expect(page.locator("#decisions .legend")).to_contain_text("the holdout with no partners")
