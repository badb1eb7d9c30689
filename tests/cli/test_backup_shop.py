"""Backups of what a catalogue and visitors add to a node."""

import asyncio
import contextlib

import pytest

from learner_core.algorithms import ALGORITHMS
from service.config import load_config
from service.errors import SetupError
from service.ops.backup import file as backup_file
from service.ops.backup.restore import restore
from service.ops.backup.save import save
from service.ops.backup.visitors import VisitorRecords
from service.store import access
from service.store.access import open_store
from service.store.log import Log
from service.store.node_key import NodeKey
from service.store.payloads import Payloads
from service.visitors.record import DAY_MS, Entry
from service.visitors.store import VisitorStore, now_ms
from tests.cli.test_backup import before_first, records
from tests.formats.make import observe
from tests.processes import Nodes, wait_until
from tests.servers import RedisServer
from tests.service.store.topologies import Cluster
from tests.service.visitors.shop import interact, past, views


@pytest.fixture(autouse=True)
def _no_wait_for_a_heartbeat(monkeypatch):
    monkeypatch.setattr(access, "QUIET_S", 0)


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


class Shop:
    """A node's store, written to, saved and restored in this process."""

    def __init__(self, node, *clients):
        self.keys, self._clients = node.keys, clients
        self.section = load_config(node.write()).node
        self.file = node.path.with_suffix(".backup")

    def save(self):
        return asyncio.run(save(self.section, self.file))

    def restore(self, overwrite=False):
        return asyncio.run(restore(self.section, self.file, overwrite))

    def saved(self, kind):
        return [record for record in records(self.file) if isinstance(record, kind)]

    def start(self, act=None):
        async def started():
            async with open_store(self.section, may_be_empty=True) as redis:
                await Log(redis).open()
                if act:
                    async with contextlib.aclosing(VisitorStore(redis, NodeKey(redis), keep_days=2)) as store:
                        await act(store)

        asyncio.run(started())

    def visit(self, *names):
        self.start(lambda store: store.add_all({name: [Entry(1, "atlas", "view", 1)] for name in names}))

    def visitors(self):
        """Each record, and when it expires."""
        found = ((client, key) for client in self._clients for key in client.scan_iter(self.keys.visitor + "*", 1000))
        return {key.decode().rpartition(":")[2]: (client.get(key), client.pexpiretime(key)) for client, key in found}


@pytest.fixture
def shop(server, tmp_path):
    shop = Shop(Nodes(tmp_path, server.url, "shop", server.client).make(), server.client)
    shop.visit("ann", "bob")
    return shop


def test_a_restore_makes_the_records_those_of_the_backup_but_only_with_overwrite(shop, server):
    before = shop.visitors()
    assert shop.save().visitors == 2
    shop.start(lambda store: store.erase("ann"))
    with pytest.raises(SetupError, match=r"erased since.*--overwrite"):
        shop.restore()
    assert shop.visitors().keys() == {"bob"}

    shop.visit("cid")
    server.client.set(another_nodes := shop.keys.visitor.replace("shop", "shop-2") + "dee", "kept")
    shop.restore(overwrite=True)
    assert shop.visitors() == before
    assert server.client.get(another_nodes) == b"kept"


def test_a_record_that_has_expired_since_the_backup_stays_away(shop, server, monkeypatch):
    shop.save()
    server.client.flushall()
    write = VisitorRecords.write

    async def later(self, visitors):
        for visitor in visitors:
            visitor.expires_ms = now_ms() - DAY_MS if visitor.digest == "ann" else visitor.expires_ms
        await write(self, visitors)

    monkeypatch.setattr(VisitorRecords, "write", later)
    shop.restore()
    assert shop.visitors().keys() == {"bob"}


def test_a_node_whose_records_are_half_restored_waits_for_the_restore_to_be_run_again(shop, server, monkeypatch):
    before = shop.visitors()
    shop.save()
    before_first(monkeypatch, VisitorRecords, "write", None, lambda: server.client.config_set("maxmemory", 1))
    with pytest.raises(SetupError, match="not all restored"):
        shop.restore(overwrite=True)
    server.client.config_set("maxmemory", 0)
    for refused in (shop.start, shop.save):
        with pytest.raises(SetupError, match="has not finished"):
            refused()
    shop.restore()
    shop.start()
    assert shop.visitors() == before


@pytest.mark.slow
def test_records_are_saved_from_every_primary_and_never_while_a_slot_moves(tmp_path):
    with Cluster(tmp_path) as cluster:
        clients = [master.client for master in cluster.start().masters]
        shop = Shop(Nodes(tmp_path, cluster.url, "shop", None).make(), *clients)
        shop.visit(*(f"visitor-{n}" for n in range(600)))
        assert all(client.dbsize() > 100 for client in clients)
        cluster.owner(key := shop.keys.visitor + "visitor-1").client.set("{" + key + "}", "for the move to take along")
        with cluster.moving(key), pytest.raises(SetupError, match="moving slots"):
            shop.save()
        wait_until(lambda: len({str(sorted(m.say("CLUSTER", "SLOTS"))) for m in cluster.masters}) == 1)
        before = shop.visitors()
        assert shop.save().visitors == 600
        shop.visit(*(f"later-{n}" for n in range(30)))
        shop.restore(overwrite=True)
        assert shop.visitors() == before


def put(node, version, numbers):
    node.ok("POST", "/v1/items", {"items": [{"id": f"i{n}", "payload": {"title": f"{version} {n}"}} for n in numbers]})


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_restored_node_answers_the_same_of_its_catalogue_and_visitors(server, tmp_path, algorithm):
    has_visitors = algorithm == "dcza-rank"

    def answers():
        seen = observe(node) | {"item": node.ok("GET", "/v1/items/i1")}
        if has_visitors:
            seen |= {"past": past(node, "ann"), "choices": node.ok("POST", "/v1/explain", {"visitor": "ann"})}
        return seen

    with Nodes(tmp_path, server.url, "shop", server.client) as nodes:
        node = nodes.make(learning={"algorithm": algorithm}, node={"checkpoint_every": 10}).start()
        put(node, "first", range(6))
        put(node, "second", range(2))
        node.ok("PATCH", "/v1/items/i1", {"paused": True})
        node.teach(12)
        wait_until(lambda: server.client.llen(node.keys.checkpoints))
        put(node, "third", [2, 6])
        if has_visitors:
            assert interact(node, *views("ann", "i3", "i4"), *views("bob", "i3", "i5")).status == 200
        node.settle()
        before, shop = answers(), Shop(node)
        node.stop()
        shop.save()
        saved = b"".join(payload for part in shop.saved(backup_file.ItemPayloads) for payload in part.payloads.values())
        assert b"first 0" not in saved  # it was replaced before the checkpoint

        server.client.flushall()
        server.client.zadd(node.keys.retired_payloads, {"1-0 1": 1})
        shop.restore()
        assert not server.client.exists(node.keys.retired_payloads)
        node.start()
        assert answers() == before
        assert before["item"]["paused"]
        assert before["item"]["payload"] == {"title": "second 1"}


@pytest.mark.slow
def test_a_backup_starts_again_if_its_payloads_are_deleted_under_it(nodes, monkeypatch, capsys):
    node = nodes.make(node={"checkpoint_every": 5}).start()
    put(node, "first", [0])

    def replace():
        put(node, "second", [0])
        wait_until(lambda: node.teach(5) or nodes.redis.hlen(node.keys.item_payloads) == 1)

    before_first(monkeypatch, Payloads, "read", None, replace)
    (shop := Shop(node)).save()
    [part] = shop.saved(backup_file.ItemPayloads)
    assert list(part.payloads.values()) == [b'{"title":"second 0"}']

    node.stop()
    nodes.redis.delete(node.keys.item_payloads)
    shop.save()
    assert "Redis lacks" in capsys.readouterr().err
