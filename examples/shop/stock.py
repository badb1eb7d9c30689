"""Gives the shop's node the 3,000 products of the market `mall`, and its past visits. It is safe to run again."""

import argparse
import os
import sys

from pages import Payload

from coopzoom import Client, NodeError
from loadgen.markets.mall import VISITS, mall  # stands in for your own database

BATCH = 1000


def products() -> dict[str, Payload]:
    return {item.id: item.payload for item in mall(1).items}


def stock(node: Client, visits: int) -> None:
    items = [{"id": id, "payload": payload} for id, payload in products().items()]
    past = [
        {"visitor": f"past-{turn.visitor}", "item": item, "kind": kind, "id": f"{visit}:{item}:{kind}"}
        for visit, turn in enumerate(mall(visits).turns())
        for _, item, kind in turn.taken
    ]
    for rows, send in ((items, node.put_items), (past, node.interact)):
        for start in range(0, len(rows), BATCH):
            send(rows[start : start + BATCH])
    print(f"Sent {len(items):,} items and {len(past):,} interactions.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8001")
    parser.add_argument("--visits", type=int, default=VISITS)
    flags = parser.parse_args()
    try:
        with Client(flags.url, os.environ.get("SHOP_ADMIN_KEY"), timeout_s=60) as client:
            stock(client, flags.visits)
    except NodeError as error:
        sys.exit(f"{error}. Is the node ready? Start it with: coopzoom serve examples/shop/shop.toml")
