"""Reads what the nodes hold after a run."""

import signal
from fractions import Fraction

from service.store.records import BODY_FIELD, Closed, Interacted, Served, decode_entry, slots_of
from tests.faults.network import CATALOGUE, RANKING_SHOP
from tests.faults.story import Account, Browsing, Entry, Holdings, Lesson, Model
from tests.processes import wait_until

CONTEXTS = [{}] + [
    {"age": age, "device": device, "visit": 1000 * age} for age in range(0, 100, 11) for device in ("mobile", "desktop")
]
BROWSING = [{"visitor": f"visitor-{n}", "viewing": [item["id"]]} for n, item in enumerate(CATALOGUE[:10])]


def settle(sites):
    """Waits until every event has closed, every outbox is empty and no replica is degraded."""
    replicas = [replica for site in sites.values() for replica in site.replicas]
    for replica in replicas:
        wait_until(lambda replica=replica: _is_settled(replica.status()), 120)
    for replica in replicas:
        wait_until(lambda replica=replica: replica.status()["learning_lag_s"] == 0, 120)


def read_browsing(site, visitors):
    replica, records = site.replicas[0], {}
    for visitor in visitors:
        reply = replica.send("GET", f"/v1/visitors/{visitor}")
        found = [] if reply.status == 404 else reply.json["interactions"]
        records[visitor] = [(each["item"], each["kind"]) for each in found]
    entries = (entry for entry in log(site.redis.client, replica.keys.log) if isinstance(entry, Interacted))
    return Browsing(records, [Lesson(e.before, e.item, e.kind) for entry in entries for e in entry.interactions])


def read(sites):
    """Ends the replicas, and replays each log in a new process."""
    holdings = {name: _read(name, site) for name, site in sites.items()}
    for site in sites.values():
        for replica in site.replicas:
            replica.stop(signal.SIGKILL)
        site.redis.client.delete(site.replicas[0].keys.checkpoints)
        site.replicas[0].launch()
    for name, site in sites.items():
        holdings[name].models["a replay of the log"] = _model(site.replicas[0].await_ready())
    return holdings


def _is_settled(status):
    return not (status["open_events"] or status["unsent"] or status["degraded"])


def _read(name, site):
    replica = site.replicas[0]
    ledger = {
        peer: Account(row["bought"], Fraction(row["payable"]), row["sold"], Fraction(row["receivable"]))
        for peer, row in replica.ok("GET", "/v1/ledger")["peers"].items()
    }
    models = {f"replica {at}": _model(each) for at, each in enumerate(site.replicas)}
    return Holdings(list(_entries(name, site.redis.client, replica.keys.log)), ledger, models)


def _model(replica):
    explanations = [replica.explain(context) for context in CONTEXTS]
    if replica.name == RANKING_SHOP:
        explanations += [replica.ok("POST", "/v1/explain", body)["choices"] for body in BROWSING]
        explanations.append(replica.ok("GET", "/v1/items")["items"])
    return Model(replica.status()["learned"], explanations)


def log(redis, key):
    start = b"-"
    while page := redis.xrange(key, start, count=5000):
        start = b"(" + page[-1][0]
        yield from (decode_entry(fields[BODY_FIELD]) for _, fields in page)


def _entries(name, redis, key):
    for e in (slot for entry in log(redis, key) for slot in slots_of(entry)):
        if isinstance(e, Closed):
            visit, seller = int(e.shown.context["visit"]), e.shown.peer or name
            yield Entry(name, visit, e.slot, seller, e.shown.item, e.reward, e.amount, e.unlearned_reward)
        elif isinstance(e, Served):
            yield Entry(e.caller, int(e.context["visit"]), e.slot, name, e.item, e.reward, e.amount)
