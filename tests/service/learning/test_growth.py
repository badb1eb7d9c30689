"""What Redis holds does not grow with the number of events."""

import asyncio
import random

import aiohttp
import pytest

from tests.processes import wait_until

NUMBERS = [{"name": f"feature{n}", "kind": "number"} for n in range(8)]
ITEMS = [f"item-{n:03}" for n in range(10)]
VISITORS = 32
CHECKPOINT_EVERY, LOG_LENGTH, RUN_EVENTS = 200, 1000, 1500
STREAM_BLOCK = 100
"""Redis trims whole blocks, of at most so many entries."""


def visit(node, count, report_share, named=False):
    """Asks for so many recommendations, and reports a reward on a share of them."""

    async def visitor(session, turns):
        for _ in turns:
            body = {"context": {feature["name"]: random.random() for feature in NUMBERS}}
            body |= {"event_id": f"{random.getrandbits(128):032x}"} if named else {}
            async with session.post("/v1/recommend", json=body) as response:
                answer = await response.json()
            if random.random() < report_share:
                async with session.post("/v1/feedback", json={"event_id": answer["event_id"]}) as response:
                    await response.read()

    async def crowd():
        turns = iter(range(count))
        async with aiohttp.ClientSession(node.url) as session:
            await asyncio.gather(*(visitor(session, turns) for _ in range(VISITORS)))

    asyncio.run(crowd())


@pytest.mark.slow
def test_after_ten_runs_redis_holds_as_much_as_after_one(nodes):
    node = nodes.make(
        items=ITEMS,
        features=NUMBERS,
        node={"checkpoint_every": CHECKPOINT_EVERY, "log_length": LOG_LENGTH},
        feedback={"silence": "zero", "window_s": 1},
        learning={"max_model_mb": 1},
    ).start()
    redis, keys = nodes.redis, node.keys

    def is_bounded():
        """A checkpoint may be due or under way, so this holds soon rather than always."""
        names = {key.decode() for key in redis.scan_iter(keys.meta.replace("meta", "*"), 10_000)}
        lasting = {name for name in names if redis.ttl(name) == -1}
        chunks = {name for name in lasting if name.startswith(keys.checkpoint)}
        if len(chunks) != 2 or redis.xlen(keys.log) > LOG_LENGTH + 2 * CHECKPOINT_EVERY + STREAM_BLOCK:
            node.teach(50, reward=lambda item, context: 0)
            node.settle()
            return False
        assert lasting - chunks == {keys.meta, keys.log, keys.checkpoints}
        if None in (sizes := [redis.memory_usage(name, samples=0) for name in chunks]):
            return False  # a checkpoint was replaced meanwhile
        assert max(sizes) < 3e6
        return True

    for runs in (1, 9):
        visit(node, 100, report_share=0.1, named=True)
        visit(node, runs * RUN_EVENTS, report_share=0.1)
        node.settle()
        wait_until(is_bounded, 60)
    assert redis.xinfo_stream(keys.log)["entries-added"] > 10 * RUN_EVENTS
