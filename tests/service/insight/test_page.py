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

    def open_page(node, width=1280, failing_requests=False):
        def logged(message):
            if message.type == "error" and not (failing_requests and "Failed to load resource" in message.text):
                errors.append(message.text)

        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("request", lambda request: request.url.startswith(f"{node.url}/") or strays.append(request.url))
        page.on("console", logged)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(node.url)
        return page

    yield open_page
    context.close()
    assert strays == errors == []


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
    expect(page.locator("#peers td")).to_have_text(
        [outdoor.name, "up", "0", str(account["bought"]), "0", f"-{paid:.2f}"]
    )


def test_the_report_is_that_of_the_api(visit, nodes, shops):
    books, outdoor = nodes.make("held", learning={"holdout": 0.5, "seed": 1}), nodes.make("camping", ["tent"])
    books.partner(outdoor, commission=0.25)
    nodes.start(books, outdoor)
    page = visit(books, width=360)
    expect(page.locator("#gain")).to_contain_text("Too little data")
    books.teach(500, reward=lambda item, context: item["id"] == "tent")
    books.settle()
    page.reload()
    report = books.ok("GET", "/v1/report")
    gain, peer = report["gain"]["total"], report["peers"][outdoor.name]
    expect(page.locator("#gain .figure")).to_have_text(f"{gain['estimate']:+.0f}")
    expect(page.locator("#gain")).to_contain_text(f"95% interval {gain['low']:+.0f} to {gain['high']:+.0f}")
    expect(page.locator("#added strong")).to_have_text(f"{peer['added']['total']['estimate']:+.0f}")
    expect(page.locator("#booked tr").last).to_contain_text(f"{peer['booked']['net']:.2f}")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    expect(visit(shops[0]).locator("#gain")).to_contain_text("Set holdout = 0.05 under [learning]")


def test_an_empty_node_says_so_and_then_that_it_is_down(visit, nodes):
    node = nodes.make(items=[], features=[]).start()
    page = visit(node, failing_requests=True)
    for part, text in {"verdict": "No traffic", "items": "No items", "peers": "No peers", "choices": "Nothing"}.items():
        expect(page.locator(f"#{part}")).to_contain_text(text)
    expect(page.locator("[data-tile]")).to_have_count(1)
    assert "NaN" not in page.content()
    node.stop()
    expect(page.locator("#trouble")).to_contain_text("does not answer")
    node.start()
    expect(page.locator("#health")).to_have_text("serving")


def test_with_redis_away_the_model_is_still_shown(visit, nodes, tmp_path):
    with private_server(tmp_path / "redis") as url:
        node = nodes.make(node={"redis": url}).start()
    page = visit(node, failing_requests=True)
    expect(page.locator("#trouble")).to_contain_text("Redis is away")
    expect(page.locator("#choices tbody tr")).to_have_count(2)


def test_only_the_admin_key_opens_it(visit, nodes):
    items = [{"id": "atlas", "payload": {"title": "World atlas"}}]
    node = nodes.make(items=items, node={"app_key": "app-key", "admin_key": "admin-key"}).start()
    page = visit(node, failing_requests=True)
    for key, problem in (("wröng ☃", "That key is wrong"), ("app-key", "That is the app key")):
        page.get_by_label("Admin key").fill(key)
        page.keyboard.press("Enter")
        expect(page.locator("#key-problem")).to_contain_text(problem)
        expect(page.locator("main")).to_be_hidden()
    page.get_by_label("Admin key").fill("admin-key")
    page.keyboard.press("Enter")
    expect(page.locator("#items")).to_contain_text("World atlas")
    page.reload()
    expect(page.locator("#items")).to_contain_text("World atlas")
    page.get_by_role("button", name="Forget key").click()
    expect(page.locator("#login")).to_be_visible()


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
    for card, comparison, heading in (("gain", report["gain"], "Best sellers"), ("added", report["solo"], "Solo")):
        expect(page.locator(f"#{card} th").nth(2)).to_have_text(heading)
        expect(page.locator(f"#{card} td").nth(2)).to_have_text(str(comparison["baseline"]["items"]))
        expect(page.locator(f"#{card} .summary")).to_have_text(comparison["summary"])
    expect(page.locator("#decisions .legend")).to_contain_text("solo")
