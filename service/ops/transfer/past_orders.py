"""Imports a table of past orders or views, as `/v1/interactions` would take its rows in order of time.

Meanwhile it follows the log as a replica does, which makes the checkpoints that let the log be trimmed.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from service.api.validation import ItemId, is_rank
from service.api.visitors import MAX_INTERACTIONS
from service.config import Config
from service.errors import InputError, listed
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import Checkpoints
from service.learning.follower import Follower
from service.learning.model import configured
from service.ops.transfer.guards import check_config, check_room
from service.runtime.progress import Progress
from service.store.access import open_store
from service.store.log import Log, order
from service.store.node_key import NodeKey
from service.store.redis.connection import Connection
from service.tables import Layout
from service.tables.interactions import InteractionRow, InteractionTable, read_interactions
from service.visitors.digests import Digests
from service.visitors.record import UNDATED_MS, Entry
from service.visitors.store import VisitorStore, now_ms


@dataclass
class OrderCounts:
    rows: int
    matched: int
    """Rows whose item is in the catalogue."""
    added: int = 0
    unlearned: int = 0
    """Rows that were added past their visitor's allowance for a day."""


def import_orders(config: Config, path: Path, layout: Layout, progress: Progress, dry_run: bool) -> OrderCounts:
    if not is_rank(config.setup()):
        raise InputError(
            f"{path} has visitors and items but no rewards, so it holds past orders or views. Only "
            f'learning.algorithm = "dcza-rank" learns from those, and this node has {config.learning.algorithm}.'
        )
    progress.stage("Checking the file")
    table = read_interactions(path, layout, features=())
    for note in table.notes:
        progress.note(note)
    return asyncio.run(_import(config, table, progress, dry_run))


async def _import(config: Config, table: InteractionTable, progress: Progress, dry_run: bool) -> OrderCounts:
    async with open_store(config.node, may_be_empty=True) as redis:
        importer = _Importer(config, redis)
        counts = _match(table, await importer.catalogue(), progress)
        if not dry_run:
            progress.stage("Learning", counts.matched)
            await importer.run(table, counts, progress.progress)
        return counts


def _match(table: InteractionTable, item_id: ItemId, progress: Progress) -> OrderCounts:
    unknown = Counter(row.item for row in table if item_id(row.item) is None)
    names = listed(item for item, _ in unknown.most_common())
    if unknown.total() == table.rows:
        raise InputError(f"the node has none of the file's items ({names}), so nothing was imported. Add them first.")
    if unknown:
        progress.note(
            f"The catalogue lacks {names}. Their {unknown.total():,} rows are left out. To learn those too, add the "
            "items and import the file again."
        )
    return OrderCounts(table.rows, table.rows - unknown.total())


class _Importer:
    def __init__(self, config: Config, redis: Connection) -> None:
        node = config.node
        self._config, self._file, self._redis, self._log = config, configured(config), redis, Log(redis)
        self._checkpointer = Checkpointer(Checkpoints(redis), node.checkpoint_every, node.log_length)
        self._follower = Follower(node.name, self._log, self._checkpointer)

    async def catalogue(self) -> ItemId:
        """Knows the items that the node will have with this config. It writes nothing."""
        if (await self._log.head()).origin:
            await self._follower.start(None)
            await check_config(self._redis, self._follower.model, self._file)
        known = self._follower.model.catalogue
        in_file = {id: item.id for item in self._config.items for id in (item.id, *item.variants)}

        def item_id(id: str) -> str | None:
            return in_file.get(id) or (item if (item := known.item_id(id)) and not known.in_file(item) else None)

        return item_id

    async def run(self, table: InteractionTable, counts: OrderCounts, progress: Callable[[int], None]) -> None:
        key = NodeKey(self._redis)
        async with contextlib.aclosing(VisitorStore(self._redis, key, self._config.visitors.keep_days)) as store:
            try:
                if self._follower.model.memory.file != self._file:
                    await self._follower.start(self._file)
                await key.load()
                done, entries = 0, _entries(table, self._follower.model.item_id, store.digests)
                while batch := list(islice(entries, MAX_INTERACTIONS)):
                    await self._add(store, batch, counts)
                    await self._follow()
                    progress(done := done + len(batch))
            finally:
                await self._checkpointer.finish()

    async def _add(self, store: VisitorStore, batch: list[tuple[str, Entry]], counts: OrderCounts) -> None:
        await check_room(self._redis)
        by_visitor = defaultdict[str, list[Entry]](list)
        for visitor, entry in batch:
            by_visitor[visitor].append(entry)
        for added in await store.add_all(by_visitor, imported=True):
            counts.added += added.recorded
            counts.unlearned += added.recorded - len(added.lessons)

    async def _follow(self) -> None:
        last = (await self._log.head()).last
        while order(self._follower.model.position) < order(last):
            await self._follower.step()
            last = min(last, (await self._log.head()).last, key=order)  # Redis may have lost the log's tail


def _entries(rows: Iterable[InteractionRow], item_id: ItemId, digests: Digests) -> Iterator[tuple[str, Entry]]:
    """A row with no id is known by what it says, and by how many rows before it say the same."""
    now, time, alike = now_ms(), None, Counter[int]()
    for place, row in enumerate(rows):
        if (item := item_id(row.item)) is None:
            continue
        given_ms = None if row.time is None or math.isnan(row.time) else round(row.time * 1000)
        if given_ms != time:
            time, alike = given_ms, Counter()
        if (id := row.id) is None:
            alike[said := hash((row.visitor, row.item, row.kind))] += 1
            id = f"\0{given_ms}:{row.kind}:{alike[said]}:{row.item}"
        time_ms = UNDATED_MS + place if given_ms is None else min(given_ms, now)
        yield digests.visitor(row.visitor).digest, Entry(time_ms, item, row.kind, digests.interaction(id))
