"""The console's pages Items and Preview, in a browser. They share a node, and leave its items as they were."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from service.catalogue.sync import listing, sync_items
from service.config import load_config
from tests.processes import FEATURES, wait_until

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
PICTURE = "https://pictures.invalid/lamp.svg"
REGIONS = [f"the-united-kingdom-and-its-{part}-shires-and-boroughs" for part in ("north", "south", "west")]
WIDTHS = pytest.mark.parametrize("width", [1280, 360])


@pytest.fixture(scope="module")
def shop(module_nodes):
    """dcza-rank, with 1 item of the config, 60 of a feed, 1 added over HTTP, and a peer that is down."""
    node = module_nodes.make(
        "mall",
        ["atlas"],
        node={"admin_key": "admin-key", "app_key": "app-key"},
        learning={"algorithm": "dcza-rank", "seed": 1},
        features=[*FEATURES, {"name": "region", "kind": "category", "values": REGIONS}],
        item_features=[{"name": "title", "kind": "text"}],
        placements=[{"name": "home", "pin": [{"slot": 0, "id": "atlas"}]}],
    )
    node.partner(module_nodes.make("gone"), payload_fields="all")
    node.start()
    pictures = {7: PICTURE, 8: PICTURE.replace("https", "http")}
    feed = [listing(f"i{n}", 0, (), {"title": f"Lamp {n:02}", "Image Src": pictures.get(n)}) for n in range(60)]
    with ThreadPoolExecutor() as thread:  # Playwright may be running an event loop in this one
        thread.submit(asyncio.run, sync_items(load_config(node.path), feed, False)).result()
    node.ok("PUT", f"/v1/items/{quote(MARKUP, safe='')}", {"payload": {"title": MARKUP, "big": 2**63 + 1, "price": 3}})
    taken = [{"visitor": visitor, "item": item} for visitor in "abc" for item in ("i7", "i50")]
    node.ok("POST", "/v1/interactions", {"interactions": taken})
    node.teach(8, reward=lambda item, context: context["age"] > 0, only=["i7"])
    node.teach(2, reward=lambda item, context: 1, only=["i8"])
    node.settle()
    wait_until(lambda: all(peer["state"] == "down" for peer in node.status()["peers"].values()))
    return node


@pytest.fixture
def visit(browser, shop):
    """Opens an address. The only other origin that a page may ask is the picture's, which is answered here."""
    context, pictures, strays, errors = browser.new_context(), [], [], []
    context.add_init_script("sessionStorage.setItem('coopzoom-admin-key', 'admin-key')")

    def elsewhere(route):
        (pictures if route.request.url == PICTURE else strays).append(route.request.headers)
        route.fulfill(
            body='<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>', content_type="image/svg+xml"
        )

    def open_page(address, width=1280, node=shop):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 700})
        page.route(lambda url: not url.startswith(f"{node.url}/"), elsewhere)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(f"{node.url}/#/{address}")
        return page

    yield open_page
    context.close()
    assert strays == [error for error in errors if not re.search("status of (404|422)", error)] == []
    assert not any(headers.get("referer") for headers in pictures)


def type_fields(page, *texts):
    for at, text in enumerate(texts, 1):
        page.keyboard.insert_text(text)
        page.keyboard.press("Tab" if at < len(texts) else "Enter")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]


@WIDTHS
def test_items_are_sorted_paged_and_searched_and_a_reload_keeps_that(visit, width):
    page = visit("items", width)
    rows, titles = page.locator("#items tbody tr"), page.locator("#items strong")
    expect(rows.first.locator("[data-name]")).to_have_text(["8", "87.5%", "7.00"])
    page.locator("#items img").evaluate("picture => picture.decode()")
    expect(titles.nth(1)).to_have_text("Lamp 08")
    assert page.locator("#items img").count() == 1
    assert fits(page)
    page.get_by_label("Sort").select_option("-acceptance")
    expect(titles.first).to_have_text("Lamp 08")
    page.get_by_label("Sort").select_option("title")
    expect(titles.first).to_have_text(MARKUP)
    assert page.locator("main b").count() == 0
    page.fill("#find", "lamp")
    expect(page.locator("#item-count")).to_have_text("1 to 25 of 60 matching items")
    page.get_by_role("button", name="Next").press("Enter")
    expect(titles.first).to_have_text("Lamp 25")
    page.reload()
    expect(titles.first).to_have_text("Lamp 25")
    expect(page.locator("#find")).to_have_value("lamp")
    page.goto(page.url.replace("page=2", "page=99"))
    expect(page.locator("#item-count")).to_have_text("51 to 60 of 60 matching items")
    page.fill("#find", "lamp &limit=1")
    expect(page.locator("#items")).to_have_text("No item matches.")


@pytest.mark.parametrize(("id", "owner"), [("atlas", "from the config file"), ("i59", "from a feed")])
def test_an_item_that_a_file_or_a_feed_owns_can_only_be_paused(visit, shop, id, owner):
    page = visit(f"items?q={id}")
    expect(page.locator("#items")).to_contain_text(owner)
    expect(page.locator("#items button")).to_have_text(["Pause"])
    page.locator("#items button").focus()
    for is_paused, word in ((True, "Resume"), (False, "Pause")):
        page.keyboard.press("Enter")
        expect(page.locator("#items button")).to_have_text(word)
        assert shop.ok("GET", f"/v1/items/{id}")["paused"] == is_paused


@WIDTHS
def test_an_item_is_added_edited_and_removed_from_the_keyboard(visit, shop, width):
    page, path = visit("items?sort=-added", width), "/v1/items/a%2Fb%3F"
    editor = page.locator("#editor")
    expect(page.locator("#items strong").first).to_have_text(MARKUP)
    page.get_by_role("button", name="Add an item").press("Enter")
    type_fields(page, "i7", "Kettle", "", "12,50")
    expect(editor).to_contain_text("price must be a number")
    editor.get_by_label("price").fill("12.50")
    page.keyboard.press("Enter")
    expect(editor).to_contain_text("That id is taken by Lamp 07.")
    assert editor.evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")
    page.fill("#editor-id", "a/b?")
    page.keyboard.press("Enter")
    expect(page.locator("#item-news")).to_have_text("a/b? is added.")
    assert shop.ok("GET", path)["payload"] == {"title": "Kettle", "price": 12.5}
    page.get_by_role("button", name="Edit Kettle").press("Enter")
    shop.ok("PATCH", path, {"payload": {"big": 2**63 + 1}, "tags": ["a,b"]})
    editor.get_by_label("price").fill("")
    editor.get_by_role("button", name="Add a field").press("Enter")
    type_fields(page, "brand", "Alp")
    expect(page.locator("#item-news")).to_have_text("a/b? is saved.")
    saved = shop.ok("GET", path)
    assert (saved["payload"], saved["tags"]) == ({"title": "Kettle", "big": 2**63 + 1, "brand": "Alp"}, ["a,b"])
    page.get_by_role("button", name="Edit Kettle").press("Enter")
    page.on("dialog", lambda question: question.accept())
    editor.get_by_role("button", name="Remove").press("Enter")
    expect(page.locator("#item-count")).to_contain_text("of 62 items")
    assert shop.send("GET", path).status == 404


@WIDTHS
def test_a_product_is_previewed_in_a_placement_with_reasons(visit, shop, width):
    page = visit("items?q=i7", width)
    page.get_by_role("link", name="Preview Lamp 07").press("Enter")
    page.select_option("#visit-placement", "home")
    page.fill("#visit-count", "50")
    page.keyboard.press("Enter")
    expect(page.locator("#previewed li")).to_have_count(50)
    page.reload()
    items = shop.ok("POST", "/v1/preview", {"viewing": ["i7"], "placement": "home", "count": 50})["items"]
    expect(page.locator("#previewed strong")).to_have_text([item["title"] for item in items])
    expect(page.locator("#previewed li").first).to_contain_text("The placement pins it here.")
    expect(page.locator("#previewed li", has_text="Lamp 50")).to_contain_text("took it together")
    expect(page.locator("#explain-problem")).to_contain_text("cannot be called now")
    expect(page.locator("#choices")).not_to_contain_text("partner")
    expect(page.locator("#plot svg")).to_be_visible()
    assert fits(page)


def test_what_is_typed_wrongly_is_named_and_no_old_answer_stays(visit):
    page = visit("preview")
    expect(page.locator("#previewed li")).to_have_count(6)
    for label, text, problem in (
        ("device", "moblie", "did you mean 'mobile'?"),
        ("Id of the product in view", MARKUP[:-1], MARKUP[:-1]),
        ("age", "old", "context.age: expected a number"),
    ):
        page.locator("#visit").get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Tab")
        expect(page.locator("#preview-problem")).to_contain_text(problem)
    assert page.locator("#previewed li, #choices tr, main b").count() == 0


def test_the_estimates_follow_the_catalogue_by_themselves(visit, shop):
    shop.ok("PUT", "/v1/items/gem", {"payload": {"title": "<b>Gem</b>"}})
    shop.teach(10, reward=lambda item, context: 1, only=["gem"])
    page = visit("preview?count=20")
    parts = [page.locator("#choices"), page.locator("#previewed")]
    for part in parts:
        expect(part).to_contain_text("<b>Gem</b>")
    shop.ok("DELETE", "/v1/items/gem")
    for part in parts:
        expect(part).not_to_contain_text("Gem")


@WIDTHS
def test_a_tile_brings_its_answer_into_view(visit, width):
    page = visit("preview?x=device&y=region", width)
    expect(page.locator("[data-tile]")).to_have_count(3 * 4)
    labels = page.locator("#plot text").all_text_contents()
    assert (len(labels), len(set(labels)), labels.count("missing")) == (7, 6, 2)
    page.locator("#plot").press("ArrowRight")
    page.keyboard.press("Enter")
    expect(page.locator("#asked")).to_have_text(f"For a new visitor, with device mobile, region {REGIONS[0]}.")
    expect(page.locator("#previewed li").first).to_be_in_viewport()
    expect(page.locator("#visit").get_by_label("device")).to_have_value("mobile")
    page.locator("[data-tile]").last.click()
    expect(page.locator("#asked")).to_have_text("For a new visitor.")
    expect(page.locator("#previewed li").first).to_be_in_viewport()


def test_a_default_nodes_first_item_is_added_and_previewed(visit, module_nodes):
    page = visit("preview", node=module_nodes.make(items=[], features=[]).start())
    expect(page.locator("#previewed")).to_have_text("Nothing to show.")
    expect(page.locator("[data-tile]")).to_have_count(1)
    page.click("#to-items")
    expect(page.locator("#items")).to_contain_text("No items yet")
    page.click("#add-item")
    type_fields(page, "novel", "1984")
    expect(page.locator("#items strong")).to_have_text("1984")
    page.click("#to-preview")
    expect(page.locator("#previewed li")).to_contain_text("No other candidate for this slot is expected to earn more.")
