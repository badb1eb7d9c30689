"""`GET /v1/items?sort=`, and what it says of a feed's items."""

import asyncio
import random

import pytest

from service.api.items import SORTS
from service.catalogue.order import RUN, Order
from service.catalogue.sync import listing, sync_items
from service.config import load_config
from service.learning.checkpoint_format import Tally
from service.learning.steps import finish
from service.store.item_records import StoredItem
from tests.processes import wait_until


@pytest.mark.parametrize("sort", [sort for sort in SORTS if "title" not in sort])
def test_pages_are_those_of_a_plain_stable_sort(sort):
    draw = random.Random(1)
    items = [StoredItem(f"i{n}", 0, (), b"{}", serial=n) for n in range(2 * RUN + 500)]
    tallies = {item.id: Tally(draw.randint(5, 9), draw.randint(0, 5), draw.randint(0, 9)) for item in items[::2]}

    def key(item):
        tally = tallies.get(item.id, Tally())
        rate = tally.accepted / (tally.shown or 1)
        value = {"added": item.serial, "shown": tally.shown, "acceptance": rate, "reward": tally.reward}[
            sort.strip("-")
        ]
        return "acceptance" in sort and not tally.shown, -value if "-" in sort else value

    order = Order(sort, None, tallies)
    pages = [finish(order.page(items, start, 700)) for start in (0, 700, 1400, 2100, 10**19 - 1)]
    assert [item for page in pages for item in page] == sorted(items, key=key)


@pytest.mark.slow
def test_a_sorted_list_has_titles_and_figures_and_names_the_feeds_items(nodes):
    node = nodes.make(items=["novel"]).start()

    def feed(*items):
        asyncio.run(sync_items(load_config(node.path), [listing(id, 0, (), payload) for id, payload in items], False))

    def rows(query, *fields):
        return [tuple(item[field] for field in fields) for item in node.ok("GET", f"/v1/items?{query}")["items"]]

    feed(("a", {"Title": "Zebra mug"}))
    node.ok("PATCH", "/v1/items/a", {"cost": 0.5})
    node.ok("PUT", "/v1/items/mug", {})
    node.teach(2, reward=lambda item, context: 1, only=["a"])
    wait_until(lambda: rows("sort=-reward&limit=1", "id", "shown", "accepted", "reward") == [("a", 2, 2, 2)])
    assert rows("sort=title", "title", "in_feed") == [(None, False), ("Novel", False), ("Zebra mug", True)]
    assert node.ok("GET", "/v1/items?sort=-title&q=mug&limit=1")["next"] == "1"
    assert rows("sort=-title&q=mug&after=1", "id") == [("mug",)]
    assert node.send("GET", "/v1/items?sort=price").json["field"] == "sort"
    feed(("mug", {}))
    node.stop()
    node.start()
    assert rows("sort=added", "id", "in_feed") == [("novel", False), ("mug", True)]
