import asyncio
import contextlib
import signal

import pytest

from service.errors import SetupError
from service.store.keys import Keys
from service.store.log import Log
from service.store.node_key import NodeKey
from service.store.redis.connection import Connection, Unavailable
from service.visitors.record import DAY_MS, Entry
from service.visitors.store import VisitorStore
from tests.processes import wait_until
from tests.relay import Relay
from tests.servers import RedisServer
from tests.service.store.topologies import Cluster, Group
from tests.service.visitors.shop import logged

KEYS = Keys("shop")


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


@contextlib.asynccontextmanager
async def opened(url, in_steps=False, **options):
    async with contextlib.aclosing(Connection(url, "shop", **{"timeout_s": 10} | options)) as redis:
        await Log(redis).open()
        async with contextlib.aclosing(VisitorStore(redis, key := NodeKey(redis), keep_days=2)) as store:
            await key.load()
            store.writes_in_steps |= in_steps  # as in a Cluster
            yield store


def entry(key):
    return Entry(key, f"item-{key}", "view", key)


async def eventually(call):
    async with asyncio.timeout(60):
        while True:
            with contextlib.suppress(Unavailable):
                return await call()
            await asyncio.sleep(0.02)


STEPS = {"prepare": b"prepare", "swap": b":visitor:ann\r\n$0", "commit": b"commit", "whole": b"\nann\r\n$0"}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("fault", ["lose_reply", "hold"])
def test_a_write_that_fails_at_any_step_is_logged_once_by_its_retry(server, step, fault):
    async def story(relay):
        async with opened(relay.url, step != "whole") as first, opened(server.url, step != "whole") as second:
            trap = getattr(relay, fault)(STEPS[step])
            with pytest.raises(Unavailable):
                await first.add_all({"ann": [entry(1)]})
            await second.add_all({"ann": [entry(1)]})
            assert len(logged(server.client, KEYS)) == 1
            trap.release.set()
            assert await asyncio.to_thread(trap.answered.wait, 30)
            assert (await second.read("ann")).past() == ["item-1"]

    with Relay(server.port) as relay:
        for script in Connection(server.url, "shop").scripts.values():  # so that the trap springs on the real try
            server.client.script_load(script.source)
        asyncio.run(story(relay))
    assert [lesson.item for lesson in logged(server.client, KEYS)] == ["item-1"]


@pytest.mark.parametrize("in_steps", [False, True])
def test_replicas_that_write_one_record_at_once_lose_and_repeat_nothing(server, in_steps):
    async def write(store, keys):
        return sum([(await store.add_all({"ann": [entry(key)]}))[0].recorded for key in keys])

    async def story():
        async with opened(server.url, in_steps) as a, opened(server.url, in_steps) as b:
            assert a.digests.visitor("ann") == b.digests.visitor("ann")
            assert sum(await asyncio.gather(write(a, range(40)), write(b, range(60)), write(a, range(30, 70)))) == 70
            assert (await a.read("ann")).entries == [entry(key) for key in range(70)]

    asyncio.run(story())
    assert sorted(lesson.item for lesson in logged(server.client, KEYS)) == sorted(f"item-{n}" for n in range(70))
    assert not server.client.keys(KEYS.interactions + "*")
    assert DAY_MS < server.client.pttl(KEYS.visitor + "ann") <= 2 * DAY_MS


def test_a_record_of_a_newer_format_fails_only_its_own_visitor(server):
    async def story():
        async with opened(server.url) as store:
            server.client.set(KEYS.visitor + "bob", b"\x09")
            writes = (store.add_all({name: [entry(key)]}) for key, name in enumerate(("ann", "bob", "cy")))
            assert isinstance((await asyncio.gather(*writes, return_exceptions=True))[1], SetupError)
            return [record.past() for record in await asyncio.gather(*map(store.read, ("cy", "new", "ann")))]

    assert asyncio.run(story()) == [["item-2"], [], ["item-0"]]


def test_merges_in_both_directions_at_once_lose_nothing(server):
    async def story():
        async with opened(server.url) as a, opened(server.url) as b:
            await a.add_all({"ann": [entry(1)], "bob": [entry(2)]})
            await asyncio.gather(a.merge("ann", "bob"), b.merge("bob", "ann"), return_exceptions=True)
            return {*(await a.read("ann")).past(), *(await a.read("bob")).past()}

    assert asyncio.run(story()) == {"item-1", "item-2"}


def test_the_key_returns_to_a_redis_that_lost_it_and_groups_say_nothing_of_the_draw(server):
    async def story():
        async with opened(server.url) as running, contextlib.aclosing(Connection(server.url, "shop")) as redis:
            await (key := NodeKey(redis)).load()
            server.client.hdel(KEYS.meta, "node_key")
            await key.load()
            async with opened(server.url) as new:
                assert new.digests.visitor("ann") == running.digests.visitor("ann")
                return [new.digests.visitor(str(n)) for n in range(20_000)]

    held_out = [visitor for visitor in asyncio.run(story()) if visitor.holdout_draw < 0.1]
    assert 1750 < len(held_out) < 2250
    assert {visitor.group for visitor in held_out} == set(range(64))


@pytest.mark.slow
def test_a_write_waits_for_the_replicas_of_redis(tmp_path):
    async def story(primary, replica):
        async with opened(primary.url, timeout_s=2, wait_replicas=1) as store:
            await store.add_all({"ann": [entry(1)]})
            assert replica.client.exists(KEYS.visitor + "ann")
            replica.process.send_signal(signal.SIGSTOP)
            with pytest.raises(Unavailable):
                await store.erase("ann")

    with Group(tmp_path) as group:
        asyncio.run(story(*group.pair()))


@pytest.mark.slow
def test_records_spread_over_a_cluster_and_follow_slot_moves_and_failovers(tmp_path):
    names = [f"visitor-{n}" for n in range(300)]

    async def story(cluster):
        async with opened(cluster.url, timeout_s=2) as store:
            await store.add_all({name: [entry(1)] for name in names})
            assert all(len(list(m.client.scan_iter(KEYS.visitor + "*"))) > 60 for m in cluster.masters)

            cluster.owner(KEYS.visitor + "new").client.set("{" + KEYS.visitor + "new}", "for the move to take along")
            with cluster.moving(KEYS.visitor + "new"):  # it has no key yet, so it is asked of the slot's next holder
                await store.add_all({"new": [entry(1)]})
            await store.add_all({"new": [entry(2)]})
            assert (await store.read("new")).past() == ["item-1", "item-2"]

            home = cluster.owner(KEYS.meta)
            far = next(name for name in names if cluster.owner(KEYS.visitor + name) is not home)
            near = next(name for name in names if cluster.owner(KEYS.visitor + name) is home)
            owner = cluster.owner(KEYS.visitor + far)
            replica = cluster.add_replica("{" + KEYS.visitor + far + "}")
            assert replica.client.dbsize() > 60
            owner.stop()
            with pytest.raises(Unavailable):
                await store.read(far)
            assert (await store.read(near)).past() == ["item-1"]
            await eventually(lambda: store.add_all({far: [entry(2)]}))
            assert (await store.read(far)).past() == ["item-1", "item-2"]
            assert len(logged(home.client, KEYS)) == 303

    with Cluster(tmp_path) as cluster:
        asyncio.run(story(cluster.start()))


@pytest.mark.slow
def test_an_interaction_that_a_failover_takes_from_its_record_is_logged_once_by_its_retry(tmp_path):
    async def story(cluster):
        home = cluster.owner(KEYS.meta)
        far = next(name for name in map(str, range(100)) if cluster.owner(KEYS.visitor + name) is not home)
        owner, replica = cluster.owner(KEYS.visitor + far), cluster.add_replica("{" + KEYS.visitor + far + "}")
        cluster.add_replica(KEYS.meta)
        async with opened(cluster.url, timeout_s=2, wait_replicas=1) as store:
            await eventually(lambda: store.add_all({far: [entry(1)]}))
            replica.client.config_set("masterauth", "cut-off")
            owner.client.client_kill_filter(_type="replica")
            for _ in range(2):  # the second try reads what the first wrote, which the replica lacks
                with pytest.raises(Unavailable):
                    await store.add_all({far: [entry(2)]})
            owner.stop()
            await asyncio.to_thread(wait_until, lambda: replica.client.info("replication")["role"] == "master", 60)
            await asyncio.to_thread(owner.start)  # as the new primary's replica
            await eventually(lambda: store.add_all({far: [entry(2)]}))
            assert (await store.read(far)).past() == ["item-1", "item-2"]
            assert [lesson.item for lesson in logged(home.client, KEYS)] == ["item-1", "item-2"]

    with Cluster(tmp_path) as cluster:
        asyncio.run(story(cluster.start()))
