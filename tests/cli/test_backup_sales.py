"""Backups of what late sales add to a node: kept slots and orders, statements' lines, and tokens."""

import asyncio

import msgspec
import pytest

from service.api.sales import Line
from service.ops.backup import file as backup_file
from service.ops.backup import kept as snapshot
from service.ops.backup.instant import InstantReader
from service.store import access
from service.store.access import open_store
from service.store.kept import KeptStore
from service.store.sale_records import KeptEvent
from tests.cli.test_backup import records
from tests.cli.test_backup_shop import Shop
from tests.formats import keyspace
from tests.processes import Nodes, wait_until
from tests.servers import RedisServer
from tests.service.sales.shops import MONEY, Revisions, await_owed, convert, follow, refer

LINE = Line("2026-01-01", 0.0, "order", "order", 10.0, 0.1, "1.000000")
FAR_MS = 4_000_000_000_000
ORDERS = 600
"""More than Redis scans at once."""


@pytest.fixture(autouse=True)
def _no_wait_for_a_heartbeat(monkeypatch):
    monkeypatch.setattr(access, "QUIET_S", 0)


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def shop(redis, tmp_path):
    redis.client.flushall()
    shop = Shop(Nodes(tmp_path, redis.url, "shop", redis.client).make(), redis.client)
    shop.start()
    asyncio.run(sell(shop, range(ORDERS), 1))
    return shop


async def sell(shop, numbers, value):
    """Writes records and books one line, as a transaction of a running node does."""

    async def plan(transaction):
        for number in numbers:
            transaction.put(f"order:{number}", KeptEvent(value), FAR_MS + number)
        transaction.add_line("peer", LINE, 1_000_000)

    async with open_store(shop.section) as connection:
        await KeptStore(connection).change([], plan)


def held(redis, shop):
    return keyspace.dump(redis.client, shop.section.name)


def test_a_backup_holds_orders_and_lines_as_of_its_instant_while_they_change_and_another_backup_runs(
    shop, redis, monkeypatch
):
    before, read, changes = held(redis, shop), snapshot.KeptSnapshot.read, iter(range(2, 1000))

    async def changing(self):
        async for part in read(self):
            await sell(shop, range(0, 2 * ORDERS, 3), change := next(changes))
            if change == 2:
                await asyncio.to_thread(other.save)
            yield part

    other = Shop(Nodes(shop.file.parent, redis.url, "shop", redis.client).make(), redis.client)
    monkeypatch.setattr(snapshot.KeptSnapshot, "read", changing)
    assert shop.save().lines == 1
    assert len(shop.saved(backup_file.KeptRecords)) > 1
    assert held(redis, shop).keys() == before.keys()  # no undo hash is left
    values = [value for part in other.saved(backup_file.KeptRecords) for _, value, _ in part.records]
    assert {msgspec.msgpack.decode(value, type=KeptEvent).slots for value in values} == {1, 2}

    redis.client.flushall()
    shop.restore()
    assert held(redis, shop) == before


def test_a_backup_whose_undo_hash_is_gone_starts_again(shop, redis, monkeypatch):
    read, pending = snapshot.KeptSnapshot.read, [True]

    async def expiring(self):
        if pending and pending.pop():
            redis.client.delete(shop.keys.kept_undo + self.token)
            await sell(shop, [0], 2)
            assert not redis.client.exists(shop.keys.backups, shop.keys.kept_undo + self.token)
        async for part in read(self):
            yield part

    monkeypatch.setattr(snapshot.KeptSnapshot, "read", expiring)
    assert shop.save().lines == 2


def test_a_record_that_a_scan_gave_twice_is_restored(shop, redis):
    before = held(redis, shop)
    shop.save()
    parts = [*records(shop.file), shop.saved(backup_file.KeptRecords)[0]]
    with shop.file.open("wb") as file:
        writer = backup_file.Writer(file)
        for part in parts:
            writer.add(part)
        writer.finish()
    redis.client.flushall()
    shop.restore()
    assert held(redis, shop) == before


def test_a_restore_drops_later_orders_and_lines_and_numbers_new_lines_above_them(shop, redis):
    shop.save()
    ahead, payable = 2**52, shop.keys.lines + "peer:payable"  # as from a clock that was ahead
    redis.client.xadd(payable, {"n": 2, "v1": "{}"}, f"{ahead}-0")
    redis.client.xadd(shop.keys.lines + "later:receivable", {"n": 1, "v1": "{}"})
    redis.client.sadd(shop.keys.statements, "later:receivable")
    asyncio.run(sell(shop, [ORDERS], 1))
    shop.restore(overwrite=True)
    assert redis.client.hlen(shop.keys.kept) == redis.client.zcard(shop.keys.kept_until) == ORDERS
    assert redis.client.keys(shop.keys.lines + "*") == [payable.encode()]
    asyncio.run(sell(shop, [0], 2))
    assert redis.client.xrange(payable)[1][0] == b"%d-0" % (ahead + 2)


@pytest.mark.slow
def test_ledgers_agree_again_after_either_side_of_a_referral_is_restored_and_tokens_survive(nodes):
    books, outdoor = (nodes.make(name, feedback=MONEY, learning={"algorithm": "dcza"}) for name in "ab")
    refer(books, outdoor)
    nodes.start(outdoor, books)
    token, learned = follow(books, outdoor), Revisions(nodes.redis, books)
    books.settle()
    convert(outdoor, "before", 100, token)
    await_owed(outdoor, books, "8.000000")
    referrer, seller = Shop(books), Shop(outdoor)
    referrer.save()
    seller.save()

    def report():
        sales = [("before", 100, token), ("before", -50, None, "refund"), ("after", 25, token)]
        return [convert(outdoor, *sale).json["status"] for sale in sales]

    def restore(node, shop):
        node.stop()
        nodes.redis.delete(*nodes.redis.scan_iter(f"coopzoom:{{{node.name}}}:*"))
        shop.restore()
        node.start()

    assert report() == ["duplicate", "recorded", "recorded"]
    await_owed(outdoor, books, "6.000000")
    restore(books, referrer)
    await_owed(outdoor, books, "6.000000")

    restore(outdoor, seller)
    assert outdoor.account(books)["payable"] == "8.000000"
    assert report() == ["duplicate", "recorded", "recorded"]
    convert(outdoor, "new", 1000, token)
    await_owed(outdoor, books, "86.000000")
    wait_until(lambda: learned() == [(0, 8), (8, 4), (4, 6), (6, 86)])


@pytest.mark.slow
def test_a_purchase_that_only_the_visitors_record_of_a_backup_has_is_rewarded_when_it_is_repeated(nodes, monkeypatch):
    books = nodes.make(feedback=MONEY, learning={"algorithm": "dcza"}).start()

    def buy(order):
        purchase = {"visitor": "ann", "item": "atlas", "kind": "purchase", "order": order, "amount": 50}
        return books.ok("POST", "/v1/interactions", {"interactions": [purchase]})["attributed"]

    def after_a_purchase(reader):
        assert buy("after the instant") == 1
        return read(reader)

    assert buy("before the follow") == 0
    books.feedback(books.recommend(only=["atlas"], visitor="ann"), followed=True)
    books.settle()
    read, learned, shop = InstantReader._visitors, Revisions(nodes.redis, books), Shop(books)
    monkeypatch.setattr(InstantReader, "_visitors", after_a_purchase)
    shop.save()
    books.stop()
    shop.restore(overwrite=True)
    books.start()
    assert learned() == []
    assert [buy("before the follow"), buy("after the instant")] == [0, 1]
    assert learned() == [(0, 15)]
