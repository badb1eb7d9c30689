"""What tests of replicas and faults read from nodes and from their Redis."""

import contextlib

from service.store.records import BODY_FIELD, Closed, decode_entry, slots_of
from tests.processes import Nodes, wait_until

CONTEXTS = [{}, {"age": 20, "device": "mobile"}, {"age": 80, "device": "desktop"}]


@contextlib.contextmanager
def nodes_on(server, folder):
    with server, Nodes(folder, server.url, "own", server.client) as nodes:
        yield nodes


def knowledge(node):
    return {
        "learned": node.status()["learned"],
        "items": node.ok("GET", "/v1/items")["items"],
        "explained": [node.explain(context) for context in CONTEXTS],
    }


def agreed(replicas, learned):
    """What the replicas know, once each has learned so much and they have the same items. It must be identical."""
    wait_until(lambda: all(replica.status()["learned"] == learned for replica in replicas))
    wait_until(lambda: len({replica.send("GET", "/v1/items").body for replica in replicas}) == 1)
    first, *others = map(knowledge, replicas)
    assert others == [first] * len(others)
    return first


def closed_slots(redis, node, event):
    """What the log holds of an event, slot by slot."""
    entries = (decode_entry(fields[BODY_FIELD]) for _, fields in redis.xrange(node.keys.log))
    slots = (slot for entry in entries for slot in slots_of(entry))
    return [slot for slot in slots if isinstance(slot, Closed) and slot.event_id == event["event_id"]]


def await_recovery(*replicas):
    wait_until(lambda: not any(replica.status()["degraded"] for replica in replicas))


def await_window_end(redis, window_s):
    """Of every event stored so far, by Redis's clock."""

    def now_s():
        seconds, microseconds = redis.time()
        return seconds + microseconds / 1e6

    end = now_s() + window_s
    wait_until(lambda: now_s() > end)
