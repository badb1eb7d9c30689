"""Exports and imports in this process, and what a node's Redis then holds."""

import asyncio
import csv
import importlib
import signal

from coopzoom.cli.terminal import Terminal
from learner_core.algorithms import inspect
from learner_core.request import gather
from learner_core.sampler import Sampler
from service.config import load_config
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import Checkpoints
from service.learning.follower import Follower
from service.ops.transfer.importing import import_file
from service.store.access import open_store
from service.store.log import Log
from service.store.records import BODY_FIELD, Observed, decode_entry
from service.tables import Layout
from tests.learner_core.shorthand import altered
from tests.service.stored import CONTEXTS


def export(node, path, after=None):
    handler = signal.getsignal(signal.SIGTERM)
    try:
        importlib.import_module("coopzoom.cli.export").export(node.write(), path, after)
    finally:
        signal.signal(signal.SIGTERM, handler)
    return path


def import_log(node, path, dry_run=False, **layout):
    return import_file(load_config(node.write()), path, Layout(**layout), Terminal(), dry_run)


def model_of(node):
    """As a start would load it."""

    async def load():
        async with open_store(load_config(node.write()).node) as redis:
            follower = Follower(node.name, Log(redis), Checkpointer(Checkpoints(redis), 1, 1))
            await follower.start(None)
            return follower.model

    return asyncio.run(load())


def estimates(node):
    learner = model_of(node).learner
    contexts = ({k: v if isinstance(v, str) else float(v) for k, v in c.items()} for c in CONTEXTS)
    return [inspect(learner).explain(context, gather(learner, context, Sampler(0))) for context in contexts]


def outcomes(redis, node):
    entries = (decode_entry(fields[BODY_FIELD]) for _, fields in redis.xrange(node.keys.log))
    found = (outcome for entry in entries if isinstance(entry, Observed) for outcome in entry.outcomes())
    # Without what no learner reads.
    return [
        altered(o, probability=1.0, price=0.0, revenue_share=0.0, share=None, holdout=0.0, stand_in=None) for o in found
    ]


def visits(count, items=("atlas", "novel"), start=0):
    """The young like the first item."""
    rows = []
    for n in range(start, start + count):
        age, item = n * 37 % 100 + n / 1e6, items[n // 3 % len(items)]
        device = ["mobile", "desktop"][n % 2]
        rows.append({"age": age, "device": device, "item": item, "reward": int((item == items[0]) == (age < 50))})
    return rows


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def read_csv(path, separator=","):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter=separator))
