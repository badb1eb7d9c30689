"""Reads what the nodes hold after a run."""

import signal
from fractions import Fraction

from service.store.records import BODY_FIELD, Closed, Interacted, Late, Served, decode_entry, slots_of
from tests.faults.network import CATALOGUE, RANKING_SHOP
from tests.faults.story import Account, Browsing, Entry, Holdings, Lesson, Model, Revision
from tests.processes import wait_until

CONTEXTS = [{}] + [
    {"age": age, "device": device, "visit": 1000 * age} for age in range(0, 100, 11) for device in ("mobile", "desktop")
]
BROWSING = [{"visitor": f"visitor-{n}", "viewing": [item["id"]]} for n, item in enumerate(CATALOGUE[:10])]


def settle(sites):
    """Waits until every event has closed, every outcome and line is delivered, and no replica is degraded."""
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
    lines = any(peer.get("pending_lines") for peer in status["peers"].values())
    return not (status["open_events"] or status["unsent"] or lines or status["degraded"])


def _read(name, site):
    replica = site.replicas[0]
    ledger = {
        peer: Account(row["bought"], Fraction(row["payable"]), row["sold"], Fraction(row["receivable"]))
        for peer, row in replica.ok("GET", "/v1/ledger")["peers"].items()
    }
    models = {f"replica {at}": _model(each) for at, each in enumerate(site.replicas)}
    held = Holdings([], ledger, models, [])
    for entry in log(site.redis.client, replica.keys.log):
        held.log.extend(_entries(name, entry))
        if isinstance(entry, Late) and (r := entry.revision):
            visit = int(r.shown.context["visit"])
            held.revisions.append(Revision(r.caller or name, visit, r.slot, r.earlier, r.reward, r.is_learned))
    return held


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


def _entries(name, entry):
    for e in slots_of(entry):
        if isinstance(e, Closed):
            slot = name, int(e.shown.context["visit"]), e.slot, e.shown.peer or name, e.shown.item
            yield Entry(*slot, e.reward, e.amount, e.unlearned_reward, e.followed, is_bid=e.shown.is_bid)
        elif isinstance(e, Served):
            slot = e.caller, int(e.context["visit"]), e.slot, name, e.item
            yield Entry(*slot, e.reward, e.amount, followed=e.followed, has_memo=bool(e.memo))
