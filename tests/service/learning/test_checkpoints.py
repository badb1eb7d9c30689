"""A damaged checkpoint, or one of a newer format, is never loaded or replaced in silence."""

import asyncio
import json

import pytest

from learner_core.algorithms import ALGORITHMS, create
from learner_core.setup import Settings, Setup
from service.errors import SetupError
from service.learning.checkpoint_format import FORMAT
from service.learning.checkpoints import Checkpoints
from service.store.item_records import ItemsChanged
from service.store.log import Log
from service.store.redis.connection import Connection
from tests.processes import wait_until
from tests.service.learning.test_restart import refusal_to_start
from tests.service.stored import agreed, knowledge


def chunks_key(redis, keys, place):
    return keys.checkpoint + json.loads(redis.lindex(keys.checkpoints, place))["token"]


def flip_a_bit(redis, keys, place):
    key = chunks_key(redis, keys, place)
    chunk = redis.lindex(key, -1)
    redis.lset(key, -1, chunk[:-1] + bytes([chunk[-1] ^ 1]))


def lose_a_chunk(redis, keys, place):
    redis.rpop(chunks_key(redis, keys, place))


def lose_all_chunks(redis, keys, place):
    redis.delete(chunks_key(redis, keys, place))


def in_head(old, new):
    def change(redis, keys, place):
        text = redis.lindex(keys.checkpoints, place)
        assert old in text
        redis.lset(keys.checkpoints, place, text.replace(old, new))

    return change


DAMAGE = {
    "a bit": flip_a_bit,
    "a chunk": lose_a_chunk,
    "all chunks": lose_all_chunks,
    "the head's syntax": in_head(b"{", b"\xff"),
    "the position": in_head(b'"position":"', b'"position":"1'),
    "the count of entries": in_head(b'"entries":', b'"entries":9'),
    "the count of chunks": in_head(b'"chunks":', b'"chunks":999999999'),
}
make_newer = in_head(b'"format":%d' % FORMAT, b'"format":%d' % (FORMAT + 1))


class Store:
    """A node's checkpoints with no process; two have been written."""

    def __init__(self, nodes):
        self._node = nodes.make()
        self.redis, self.keys = nodes.redis, self._node.keys
        self.write(b"older")
        self.write(b"newest")

    def write(self, text):
        async def write(connection):
            log, checkpoints = Log(connection), Checkpoints(connection)
            await log.open()
            position = await log.append(ItemsChanged())
            head = await checkpoints.upload((await log.head()).origin, position, 1, [text[:2], text[2:]])
            await checkpoints.publish(head)

        self._run(write)

    def load(self):
        return self._run(lambda connection: Checkpoints(connection).load())[1]

    def heads(self):
        return self.redis.lrange(self.keys.checkpoints, 0, -1)

    def set_aside(self):
        return self.redis.lrange(self.keys.damaged, 0, -1)

    def _run(self, action):
        async def run():
            connection = Connection(self._node.config["node"]["redis"], self._node.name, 10)
            try:
                return await action(connection)
            finally:
                await connection.aclose()

        return asyncio.run(run())


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_is_reported_and_kept_and_the_older_is_loaded(nodes, caplog, damage):
    store = Store(nodes)
    assert store.load() == b"newest"
    DAMAGE[damage](store.redis, store.keys, 0)
    damaged = store.heads()[0]
    assert store.load() == b"older"
    assert store.set_aside() == [damaged]
    assert "a damaged checkpoint" in caplog.text


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_that_nothing_loads_is_reported_when_its_turn_comes_to_go(nodes, caplog, damage):
    store = Store(nodes)
    DAMAGE[damage](store.redis, store.keys, 1)
    damaged = store.heads()[1]
    store.write(b"next")
    assert (store.load(), len(store.heads()), store.set_aside()) == (b"next", 2, [damaged])
    assert "a damaged checkpoint" in caplog.text


def test_a_newer_checkpoint_is_neither_loaded_nor_replaced(nodes, caplog):
    store = Store(nodes)
    make_newer(store.redis, store.keys, 0)
    heads = store.heads()
    with pytest.raises(SetupError, match="upgrade coopzoom"):
        store.load()
    store.write(b"next")
    assert store.heads() == heads
    assert "a newer release wrote the last one" in caplog.text


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_format_rises_with_a_learners_version(algorithm):
    """Otherwise a replica of the last release would take the new checkpoints for its own, and replace them."""
    assert create(Setup(settings=Settings(algorithm))).snapshot().version <= FORMAT


@pytest.fixture
def trimmed(nodes):
    """A node whose log no longer has its start, and has no checkpoint due."""
    node = nodes.make(node={"checkpoint_every": 100, "log_length": 10}).start()

    def teach_until_trimmed():
        node.teach(20)
        return nodes.redis.xrange(node.keys.log, count=1)[0][1][b"after"] != b"0-0"

    wait_until(teach_until_trimmed, 120)
    wait_until(lambda: node.status()["learned"] + 1 - newest_entries(nodes, node) < 100, 120)
    return node


def newest_entries(nodes, node):
    return json.loads(nodes.redis.lindex(node.keys.checkpoints, 0))["entries"]


def damage_all(nodes, node):
    for place in range(nodes.redis.llen(node.keys.checkpoints)):
        flip_a_bit(nodes.redis, node.keys, place)


@pytest.mark.slow
def test_a_node_starts_from_the_older_checkpoint_and_refuses_to_start_from_none(nodes, trimmed):
    node, known = trimmed, knowledge(trimmed)
    node.stop()
    flip_a_bit(nodes.redis, node.keys, 0)
    assert knowledge(node.start()) == known
    assert "a damaged checkpoint" in node.log

    node.stop()
    damage_all(nodes, node)
    assert "no checkpoint covers the gap" in refusal_to_start(node)

    # The way out that docs/guarantees.md gives.
    nodes.redis.delete(node.keys.log)
    nodes.redis.hset(node.keys.meta, "last", "0-0")
    node.start().teach(3)
    agreed([node], 3)


@pytest.mark.slow
def test_a_running_replica_replaces_checkpoints_that_are_all_damaged(nodes, trimmed):
    damage_all(nodes, trimmed)
    late = nodes.replica(trimmed).launch()
    wait_until(lambda: nodes.redis.llen(late.keys.damaged) == 2 and nodes.redis.exists(late.keys.checkpoints), 120)
    late.stop()
    agreed([trimmed, late.start()], trimmed.status()["learned"])


@pytest.mark.slow
def test_beside_a_newer_checkpoint_a_node_serves_on_but_does_not_start(nodes, trimmed):
    make_newer(nodes.redis, trimmed.keys, 0)
    heads = nodes.redis.lrange(trimmed.keys.checkpoints, 0, -1)
    trimmed.teach(100)
    wait_until(lambda: f"checkpoint of format {FORMAT + 1}" in trimmed.log)
    trimmed.stop()
    assert "upgrade coopzoom" in refusal_to_start(trimmed)
    assert nodes.redis.lrange(trimmed.keys.checkpoints, 0, -1) == heads
