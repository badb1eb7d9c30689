"""Reads what the nodes hold after a run."""

import signal
from fractions import Fraction

from service.store.records import BODY_FIELD, Closed, Served, decode_entry, slots_of
from tests.faults.story import Account, Entry, Holdings, Model
from tests.processes import wait_until

CONTEXTS = [{}] + [
    {"age": age, "device": device, "visit": 1000 * age} for age in range(0, 100, 11) for device in ("mobile", "desktop")
]


def settle(sites):
    """Waits until every event has closed, every outbox is empty and no replica is degraded."""
    replicas = [replica for site in sites.values() for replica in site.replicas]
    for replica in replicas:
        wait_until(lambda replica=replica: _is_settled(replica.status()), 120)
    for replica in replicas:
        wait_until(lambda replica=replica: replica.status()["learning_lag_s"] == 0, 120)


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
    return Model(replica.status()["learned"], [replica.explain(context) for context in CONTEXTS])


def _entries(name, redis, key):
    start = b"-"
    while page := redis.xrange(key, start, count=5000):
        start = b"(" + page[-1][0]
        for e in (slot for _, fields in page for slot in slots_of(decode_entry(fields[BODY_FIELD]))):
            if isinstance(e, Closed):
                visit, seller = int(e.shown.context["visit"]), e.shown.peer or name
                yield Entry(name, visit, e.slot, seller, e.shown.item, e.reward, e.amount, e.unlearned_reward)
            elif isinstance(e, Served):
                yield Entry(e.caller, int(e.context["visit"]), e.slot, name, e.item, e.reward, e.amount)
