"""The log stays within its limits, in entries and in bytes, whatever it holds and however often the config changes."""

from dataclasses import replace

import pytest
from msgspec import structs

from service.learning import follower
from service.learning.checkpointer import ENTRY_BYTES
from service.ops.backup import instant
from service.ops.backup.file import Entries
from service.ops.backup.staging import Staging
from service.store.log import READ_BYTES, START, Log
from service.store.records import encode
from service.store.redis.connection import Unavailable
from tests.learner_core.shorthand import explain
from tests.servers import RedisServer
from tests.service.stored import nodes_on
from tests.service.stories import FILE, Replica, add_outcomes, feed, play

FEED_BYTES = len(encode(feed(0)))
STREAM_BLOCK = 100
"""Redis trims whole blocks, of at most so many entries."""


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(follower, "WAIT_S", 0.01)


def held_bytes(nodes, node):
    return sum(len(fields[b"v1"]) for _, fields in nodes.redis.xrange(node.keys.log))


def with_settings(**changes):
    return structs.replace(FILE, settings=replace(FILE.settings, **changes))


async def unbounded_log(redis, feeds, outcomes=0):
    """As a node that counted only entries left it: with no checkpoint."""
    log = Log(redis)
    await log.open()
    await log.append(FILE)
    for number in range(feeds):
        await log.append(feed(number))
    await add_outcomes(redis, outcomes)
    return log


def test_a_read_is_bounded_in_bytes_and_skips_nothing(nodes):
    async def story(redis):
        log, position, ids = await unbounded_log(redis, 0, outcomes=50), START, []
        for number in range(20):
            await log.append(feed(number))
        await log.append(feed(20, items=1000))
        while records := await log.read(position):
            assert sum(len(encode(record.entry)) for record in records[:-1]) < READ_BYTES
            ids += [record.id for record in records]
            position = ids[-1]
        assert ids == [id for id, _ in nodes.redis.xrange(redis.keys.log)]

    play(nodes.make(), story)


def test_feeds_make_checkpoints_due_and_are_trimmed_long_before_the_count_of_entries(nodes):
    node, every, length = nodes.make(), 500, 1000

    async def story(redis):
        replica = await Replica(redis, every, length).start()
        for number in range(30):
            await replica.log.append(feed(number))
            await replica.settle()
            assert held_bytes(nodes, node) < (length + every) * ENTRY_BYTES + 2 * FEED_BYTES
        late = await Replica(redis, every, length).start()
        assert late.model.catalogue == replica.model.catalogue
        assert late.model.applied_bytes < every * ENTRY_BYTES

    play(node, story)


def test_a_quiet_node_mends_a_log_that_is_far_too_large_and_keeps_the_outcomes_that_fit(nodes):
    node = nodes.make()

    async def story(redis):
        await unbounded_log(redis, feeds=30, outcomes=300)
        replica = await Replica(redis).start()
        await replica.settle()
        assert 2 * FEED_BYTES < held_bytes(nodes, node) <= 1000 * ENTRY_BYTES
        late = await Replica(redis).start()
        assert (late.model.catalogue, late.model.memory.learned) == (replica.model.catalogue, 300)

    play(node, story)


def test_where_memory_usage_is_forbidden_the_log_is_trimmed_by_its_entries(tmp_path):
    async def story(redis):
        replica = await Replica(redis, log_length=10).start()
        for _ in range(4):
            await add_outcomes(redis, 100)
            await replica.settle()
        assert nodes.redis.xlen(redis.keys.log) <= 100 + STREAM_BLOCK + 1

    with nodes_on(RedisServer(tmp_path, "user default on nopass ~* +@all -memory"), tmp_path) as nodes:
        play(nodes.make(), story)


def test_a_backup_reads_and_stages_a_large_log_in_small_parts(nodes, monkeypatch):
    async def story(redis):
        await unbounded_log(redis, feeds=12)
        await Log(redis).append(feed(12, items=1000))
        await add_outcomes(redis, 3)
        parts = [r.entries async for r in instant.InstantReader(redis, "books").records() if isinstance(r, Entries)]
        assert all(sum(len(fields[b"v1"]) for _, fields in part[:-1]) < READ_BYTES for part in parts)
        whole = [entry for part in parts for entry in part]
        assert whole == nodes.redis.xrange(redis.keys.log)

        run, sent = redis.run, []

        async def measuring(script, *arguments, **options):
            sent.append(sum(len(part) for part in arguments if isinstance(part, bytes)))
            return await run(script, *arguments, **options)

        monkeypatch.setattr(redis, "run", measuring)
        await Staging(redis).add(Entries(None, whole[:13]))
        assert max(sent) < READ_BYTES + 2 * FEED_BYTES
        assert nodes.redis.xrange(*nodes.redis.smembers(redis.keys.staged)) == whole[:13]

    play(nodes.make(), story)


@pytest.mark.parametrize("algorithms", [["dcza"], ["dcza", "clup"]], ids=["keeping", "relearning"])
def test_a_deploy_between_any_two_checkpoints_does_not_stop_trimming(nodes, algorithms):
    async def story(redis):
        running = await Replica(redis, log_length=200).start()
        for deploy in range(1, 11):
            file = with_settings(holdout=deploy / 100, algorithm=algorithms[deploy % len(algorithms)])
            replica = await Replica(redis, log_length=200).start(file)
            await add_outcomes(redis, 80)
            await replica.settle()
            await running.settle()
            assert nodes.redis.xlen(redis.keys.log) <= 200 + 2 * 100 + STREAM_BLOCK
            assert running.model.memory == replica.model.memory
            assert explain(running.model.learner, {}) == explain(replica.model.learner, {})

    play(nodes.make(), story)


@pytest.mark.parametrize("checkpoints", [0, 2])
def test_a_full_redis_takes_a_new_config_and_then_makes_room(tmp_path, checkpoints):
    async def story(redis):
        replica = await Replica(redis, log_length=10**6).start()
        for _ in range(checkpoints):
            await add_outcomes(redis, 100)
            await replica.settle()
        for number in range(40):
            await replica.log.append(feed(number))
        memory = nodes.redis.info("memory")
        most = memory["used_memory"] - memory["mem_not_counted_for_evict"] - 5 * FEED_BYTES
        nodes.redis.config_set("maxmemory", most)
        with pytest.raises(Unavailable):
            await replica.log.append(feed(0))

        replica = await Replica(redis, 10**6, 10**6).start(with_settings(holdout=0.1))
        for _ in range(4):
            await shed(redis)
            await replica.settle()
        await replica.log.append(feed(0))
        late = await Replica(redis).start(None)
        assert (late.model.memory.learned, late.model.memory.file) == (100 * checkpoints, replica.model.memory.file)

    async def shed(redis):
        """As if no write had been taken for a long time."""
        rewind = "#!lua flags=allow-oom\nredis.call('HSET', KEYS[1], 'alive', 0, 'shed', 0)"
        nodes.redis.eval(rewind, 1, redis.keys.meta)
        await redis.run("shed")

    with nodes_on(RedisServer(tmp_path, "appendonly no"), tmp_path) as nodes:
        play(nodes.make(), story)
