"""A generated shop: its config, its feeds and its visitors."""

from __future__ import annotations

import csv
import json
import random
from collections.abc import Iterator
from pathlib import Path

from loadgen.bench.speed.workload import ADMIN_KEY, KEY

ITEM_FEATURES = {"title": "text", "brand": "category", "category": "category", "price": "number"}
INTERACTIONS_EACH, VISITORS_A_CALL = 10, 5
PAGE = json.dumps({"count": 10, "exclude": [{"tag": "sale"}], "require": [{"field": "price", "min": 50}]}).encode()
"""Its rules use both indexes that a feed has to keep up."""


def write_config(path: Path, port: int, url: str) -> Path:
    lines = ["[node]", 'name = "scale"', f'listen = "127.0.0.1:{port}"', f"redis = {json.dumps(url)}"]
    lines += [f'app_key = "{KEY}"', f'admin_key = "{ADMIN_KEY}"', "[learning]", 'algorithm = "dcza-rank"']
    for name, kind in ITEM_FEATURES.items():
        lines += ["[[item_features]]", f'name = "{name}"', f'kind = "{kind}"']
    path.write_text("\n".join(lines))
    return path


def write_feed(path: Path, items: int, replaced: int) -> bytes:
    """The last items have new ids. Gives a text that only this feed's `item-0` has."""
    rng, mark = random.Random(0), f"?replaced={replaced}&"
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", *ITEM_FEATURES, "tags", "url"])
        for n in range(items):
            id = f"item-{n}" if n < items - replaced else f"new-{n}"
            title = " ".join(f"word{int(20_000 ** rng.random())}" for _ in range(6))
            kinds = f"Brand {rng.randrange(2000)}", f"Category {rng.randrange(300)}"
            url = f"https://shop.example/items/{n}" + mark * (n == 0)
            writer.writerow([id, title, *kinds, rng.randrange(100, 20_000) / 100, ("sale", "new", "")[n % 3], url])
    return mark.encode()


def interactions(visitors: range, items: int) -> Iterator[bytes]:
    """Bodies for `/v1/interactions`. All items are as likely, so most get links, which are the largest arrays."""
    rng = random.Random(visitors.start)
    for first in visitors[::VISITORS_A_CALL]:
        names = [f"visitor-{first + n}" for n in range(VISITORS_A_CALL)] * INTERACTIONS_EACH
        rows = [{"visitor": name, "item": f"item-{rng.randrange(items)}"} for name in names]
        yield json.dumps({"interactions": rows}).encode()
