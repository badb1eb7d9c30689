"""What the example shop makes of a partner's payload."""

import asyncio
import importlib

import pytest

from coopzoom import Recommendation, RecommendedItem
from tests.cli.commands import CHECKOUT


@pytest.mark.parametrize(
    ("url", "link"),
    [("https://outdoor.test/tent", "https://outdoor.test/tent?cz_ref=token"), ("javascript:1", "#"), (None, "#")],
)
def test_a_partners_card_links_only_to_the_web_and_its_text_stays_text(monkeypatch, url, link):
    item = RecommendedItem("tent", "outdoor", {"title": "<b>", "price": [], "url": url}, "exploit", 1, 0, "token")

    class Node:
        async def recommend(self, *_, **__):
            return Recommendation("event", (item,), False, ())

    monkeypatch.syspath_prepend(CHECKOUT / "examples" / "shop")
    shelves = importlib.import_module("shelves").Shelves(Node(), "books", {})
    slate = asyncio.run(shelves.slate("Picked for you", {}, "visitor", "home"))
    assert f'href="{link}"' in slate
    assert "<strong>&lt;b&gt;</strong>" in slate
