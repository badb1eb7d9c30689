"""The example shop in Chromium, with its own config on a real node."""

import contextlib
import signal
import subprocess
import sys
import tomllib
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
    feedback = config["feedback"] | {"silence": "zero", "window_s": 10}
    return module_nodes.make("shop", config["items"], feedback=feedback, features=config["features"]).start()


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


def buy_the_first(page):
    title = page.locator(".slate strong").first.inner_text()
    page.locator(".slate a").first.click()
    page.get_by_role("button", name="Buy").click()
    expect(page.locator("main p")).to_contain_text(title)


def test_a_click_teaches_the_node_about_that_item(page, shop, node):
    page.goto(f"{shop}/?interest=travel")
    expect(page.locator(".slate a")).to_have_count(3)
    link = page.locator(".slate a").nth(1)
    clicked, title = link.get_attribute("href").removeprefix("/books/"), link.locator("strong").inner_text()
    link.click()
    expect(page.locator("h1")).to_have_text(title)
    assert title not in page.locator(".slate strong").all_inner_texts()
    wait_until(lambda: node.metric("reward_total") == 1)
    wait_until(lambda: max(node.explain({"interest": "travel"}), key=lambda choice: choice["mean"])["item"] == clicked)
    buy_the_first(page)


def test_visitors_and_payloads_text_stays_text(page, shop, node):
    text = f'">{MARKUP}$cards'
    with Client(node.url, timeout_s=60) as client:
        client.put_item("odd", payload={"title": text, "price": text, "url": "javascript:document.title=1"})

        def shown():
            page.goto(f"{shop}/?interest={quote(text)}")
            return text in page.locator(".slate strong").all_inner_texts()

        wait_until(shown, 120)
        client.delete_item("odd")
    expect(page.get_by_label("What do you like?")).to_have_value(text)
    assert page.locator("img, b, a[href^=javascript]").count() == 0


def test_bad_requests_do_not_break_it(page, shop):
    assert page.request.get(f"{shop}/?interest={'x' * 1000}").status == 200
    assert page.request.get(f"{shop}/books/atlas?cz_ref={quote('€;')}").status == 200
    assert page.request.post(f"{shop}/books/absent/buy").status == 404
    assert page.request.post(f"{shop}/orders/absent/refund").status == 404
    assert page.request.post(f"{shop}/click?event=e&slot=9").status == 422
    assert page.request.post(f"{shop}/click?event=unknown&slot=0").status == 202


def test_it_sells_while_the_node_is_frozen_or_down_and_recovers(page, shop, node):
    page.goto(shop)
    node.process.send_signal(signal.SIGSTOP)
    page.locator(".slate a").first.click()
    expect(page.locator("h2")).to_have_text("From our shelves")
    node.stop(signal.SIGKILL)
    expect(page.locator(".slate a")).to_have_count(3)
    buy_the_first(page)
    node.start()
    page.goto(shop)
    expect(page.locator("h2")).to_have_text("Picked for you")
