"""The example shop in Chromium, with its own config on a real node."""

import contextlib
import signal
import subprocess
import sys
import tomllib
from decimal import Decimal
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from coopzoom import Client
from tests.cli.commands import CHECKOUT
from tests.processes import free_port, request, wait_until
from tests.service.insight.test_page import MARKUP

pytestmark = pytest.mark.slow
SHOP = CHECKOUT / "examples" / "shop"


@pytest.fixture(scope="module")
def node(module_nodes):
    config = tomllib.loads((SHOP / "shop.toml").read_text("utf-8"))
    del config["node"]
    config["learning"]["holdout"] = 0  # the shop draws its visitors' ids at random
    node = module_nodes.make("shop", [], **config).start()
    subprocess.run([sys.executable, SHOP / "stock.py", "--url", node.url, "--visits", "200"], check=True)
    return node


@pytest.fixture(scope="module")
def shop(node):
    port, log = free_port(), node.path.with_name("shop.log")
    command = [sys.executable, SHOP / "shop.py", "--config", node.path, "--port", str(port), "--timeout-s", "3"]

    def answers():
        assert process.poll() is None, log.read_text()
        with contextlib.suppress(OSError):
            return request(port, "GET", "/static/shop.css").status == 200

    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            wait_until(answers, 120)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()
    assert "Traceback" not in log.read_text()


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", errors.append)
        yield page
    assert errors == []


def cards(page, part):
    expect(page.locator(".slate a")).to_have_count(6)
    return page.locator(f".slate {part}").all_inner_texts()


def add_the_first(page):
    """Returns its title."""
    title = cards(page, "strong")[0]
    page.locator(".slate a").first.click()
    expect(page.locator("h1")).to_have_text(title)
    assert title not in cards(page, "strong")
    page.get_by_role("button", name="Add to basket").click()
    expect(page.locator(".basket")).to_contain_text(title)
    return title


def buy(page):
    """Returns the total."""
    button = page.get_by_role("button", name="Buy for")
    total = Decimal(button.inner_text().partition("€")[2])
    button.click()
    expect(page.locator("h1")).to_have_text("Thank you")
    return total


def test_a_basket_rewards_the_slots_that_filled_it_and_a_return_takes_that_back(page, shop, node):
    page.goto(shop)
    assert node.status()["open_events"] == 6, "they wait for the visitor"
    titles = [add_the_first(page), add_the_first(page)]
    margin = float(buy(page)) * 0.25
    expect(page.locator("main p")).to_contain_text("; ".join(titles))
    wait_until(lambda: node.metric("reward_total") == pytest.approx(margin))
    wait_until(lambda: node.metric("outcomes_total") == 5 * 6)
    assert node.metric("accepted_total") == 2
    page.get_by_role("button", name="Return it").click()
    wait_until(lambda: node.metric("refunded_total") == pytest.approx(margin))
    page.goto(shop)
    assert not set(titles) & set(cards(page, "strong"))


def test_each_page_keeps_its_placements_rules(page, shop):
    page.goto(shop)
    assert len(set(cards(page, "small"))) == 6
    assert cards(page, "em") == ["featured", *[""] * 5]
    page.get_by_role("navigation").get_by_role("link", name="camping").click()
    expect(page.locator("h1")).to_have_text("Camping")
    assert set(cards(page, "small")) == {"camping"}
    assert len({title.split()[0] for title in cards(page, "strong")}) == 6
    add_the_first(page)
    assert max(Decimal(price.strip("€ ")) for price in cards(page, "span")) <= 25
    page.get_by_role("button", name="Remove").click()
    expect(page.locator("h1")).to_have_text("Your basket is empty")


def test_an_item_added_over_http_has_a_page_on_which_its_text_stays_text(page, shop, node):
    id, text = "a/b c?d#é%41", f'">{MARKUP}$cards'
    address = f"{shop}/items/{quote(id, safe='')}"
    with Client(node.url, timeout_s=60) as client:
        client.put_item(id, payload={"title": text, "price": text})
        page.goto(address)
        expect(page.locator("h1")).to_have_text(text)
        expect(page.get_by_role("button", name="Add to basket")).to_be_disabled()
        client.patch_item(id, payload={"price": 3})
        page.reload()
        page.get_by_role("button", name="Add to basket").click()
        expect(page.locator(".basket a")).to_have_text(text)
        assert page.locator("img, b").count() == 0
        assert buy(page) == 3
        client.delete_item(id)
    assert page.goto(address).status == 404
    expect(page.locator("h1")).to_have_text("We do not sell this item")


def test_bad_requests_do_not_break_it(page, shop):
    for path in ("items/", f"items/{'x' * 1000}", "departments/absent", "absent"):
        answer = page.request.get(f"{shop}/{path}")
        assert (answer.status, answer.headers["content-type"]) == (404, "text/html; charset=utf-8")
    assert page.request.get(f"{shop}/items/tea-1?cz_ref={quote('€;')}").status == 200
    assert page.request.post(f"{shop}/add/absent").status == 404
    assert page.request.post(f"{shop}/orders").url == f"{shop}/basket"
    assert page.request.post(f"{shop}/orders/absent/refund").status == 404
    assert page.request.post(f"{shop}/slot?event=e&slot=9").status == 422
    assert page.request.post(f"{shop}/slot?event=unknown&slot=0").status == 202


def test_it_sells_while_the_node_is_frozen_or_down_and_recovers(page, shop, node):
    page.goto(shop)
    node.process.send_signal(signal.SIGSTOP)
    page.locator(".slate a").first.click()
    expect(page.locator("h2")).to_have_text("From our shelves")
    node.stop(signal.SIGKILL)
    add_the_first(page)
    buy(page)
    node.start()
    page.goto(shop)
    expect(page.locator("h2")).to_have_text("Picked for you")
