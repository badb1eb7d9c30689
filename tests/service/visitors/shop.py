"""A dcza-rank node, and what tests read from its Redis."""

from service.store.records import BODY_FIELD, Interacted, decode_entry

IDS = [f"item-{n}" for n in range(80)]
ITEMS = [{"id": id, "payload": {"title": f"Thing {id}", "price": 5}} for id in IDS]
ITEM_FEATURES = [{"name": "title", "kind": "text"}, {"name": "price", "kind": "number"}]


def make_shop(nodes, items=ITEMS, learning=None, **sections):
    learning = {"algorithm": "dcza-rank"} | (learning or {})
    return nodes.make(items=items, learning=learning, item_features=ITEM_FEATURES, **sections)


def interact(node, *interactions):
    return node.send("POST", "/v1/interactions", {"interactions": list(interactions)})


def views(visitor, *items):
    return [{"visitor": visitor, "item": item} for item in items]


def past(node, visitor):
    return [entry["item"] for entry in node.ok("GET", f"/v1/visitors/{visitor}")["interactions"]]


def logged(redis, keys):
    entries = (decode_entry(fields[BODY_FIELD]) for _, fields in redis.xrange(keys.log))
    return [one for entry in entries if isinstance(entry, Interacted) for one in entry.interactions]
