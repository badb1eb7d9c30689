"""Appends outcomes to a node's log, and meanwhile follows it as a replica does.

Following makes the checkpoints that let the log be trimmed and the next start be quick, also while the node is stopped.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field

from service.config import Config
from service.errors import SetupError
from service.learning.checkpointer import Checkpointer
from service.learning.checkpoints import LEASE_S, Checkpoints
from service.learning.follower import Follower
from service.learning.model import configured
from service.ops.transfer.guards import check_config, check_room
from service.ops.transfer.high_water import HighWaterMarks, Row, choice_of, identity
from service.ops.transfer.spool import Spool
from service.store.log import READ_ENTRIES, Log, order
from service.store.records import Imported, encode
from service.store.redis.connection import Connection

CHECKPOINT_EVERY = 25_000
"""An import checkpoints at least this often, whatever the config says, so that the next start replays little."""
ENTRY_OVERHEAD_BYTES = 40


@dataclass
class ImportPlan:
    """What an import would do with a file's rows."""

    names: dict[str, int]
    logged: Container[int | None]
    """The identities of the outcomes that the log holds."""
    unmarked: int = 0
    """Rows past the high-water marks. Some may be in the log already, and must be marked before it is trimmed."""
    new: int = 0
    new_bytes: int = 0
    above_max_reward: int = 0
    unknown_items: Counter[str] = field(default_factory=Counter)
    unknown_peers: Counter[str] = field(default_factory=Counter)

    @property
    def left_out(self) -> int:
        return self.unknown_items.total() + self.unknown_peers.total()


class WarmStart:
    def __init__(self, config: Config, redis: Connection, spool: Spool[Imported]) -> None:
        self._config, self._redis, self._spool = config, redis, spool
        self._log, self._high_water_marks, self._checkpoints = Log(redis), HighWaterMarks(redis), Checkpoints(redis)
        self._every = min(config.node.checkpoint_every, CHECKPOINT_EVERY)
        self._checkpointer = Checkpointer(self._checkpoints, self._every, config.node.log_length)
        self._checkpointer.growth_share = 0.0  # an import waits for each checkpoint
        self._follower = Follower(config.node.name, self._log, self._checkpointer)
        self._file = configured(config)
        self._items = {item.id for item in self._file.items}
        self._peers = {peer.name for peer in self._file.peers}

    async def plan(self, file_digest: str | None) -> ImportPlan:
        """Writes nothing, and raises if the import could not be made."""
        if (await self._log.head()).origin:
            await self._follower.start(None)
            self._items.update(self._follower.model.memory.added)
            await check_config(self._redis, self._follower.model, self._file)
        names = await self._high_water_marks.names((outcome for _, outcome in self._spool), file_digest)
        # The marks count an earlier file's rows from the start, so sorting must not mix later rows in among them.
        self._spool.sort(names.values())
        has_ids = any(identity(outcome) for _, outcome in self._spool)
        plan = ImportPlan(names, await self._high_water_marks.events() if has_ids else ())
        self._count(plan, await self._high_water_marks.taken(names))
        if plan.new:
            await check_room(self._redis, plan.new_bytes * min(await self._max_growth() / plan.new, 1))
        return plan

    async def run(self, plan: ImportPlan, progress: Callable[[int], None]) -> int:
        """Gives the number of rows that this run added."""
        if self._follower.model.memory.file != self._file:
            await self._follower.start(self._file)
        added = 0
        try:
            for end, rows in self._batches(plan):
                await check_room(self._redis)
                last, new = await self._high_water_marks.append(
                    [name for name, n in plan.names.items() if n >= end], rows
                )
                added += new
                await self._follow(last)
                progress(end)
        finally:
            await self._checkpointer.finish()
        return added

    def _count(self, plan: ImportPlan, taken: Counter[str]) -> None:
        for _, outcome in self._spool:
            taken[choice := choice_of(outcome.item, outcome.peer)] -= 1
            if not self._knows(outcome):
                (plan.unknown_peers if outcome.peer else plan.unknown_items)[outcome.peer or outcome.item] += 1
            elif taken[choice] < 0:
                plan.unmarked += 1
                if identity(outcome) not in plan.logged:
                    plan.new += 1
                    plan.new_bytes += len(encode(outcome)) + ENTRY_OVERHEAD_BYTES
                    plan.above_max_reward += outcome.reward > self._file.settings.max_reward

    def _knows(self, outcome: Imported) -> bool:
        return outcome.peer in self._peers if outcome.peer else outcome.item in self._items

    def _batches(self, plan: ImportPlan) -> Iterator[tuple[int, list[Row]]]:
        """Batches of rows, each with the count of rows up to its end. None crosses the end of an earlier file."""
        ends, places, rows = set(plan.names.values()), Counter[str](), []
        for count, (_, outcome) in enumerate(self._spool, 1):
            if self._knows(outcome):
                choice = choice_of(outcome.item, outcome.peer)
                rows.append(Row(choice, places[choice], b"" if identity(outcome) in plan.logged else encode(outcome)))
                places[choice] += 1
            if rows and (len(rows) == READ_ENTRIES or count in ends):
                yield count, rows
                rows = []

    async def _follow(self, last: bytes) -> None:
        """Also waits for a checkpoint that is overdue, as after a process was killed while it held the lease."""
        follower, deadline = self._follower, time.monotonic() + 2 * LEASE_S
        while order(follower.model.position) < order(last) or await self._unsaved() > 2 * self._every + READ_ENTRIES:
            if time.monotonic() > deadline:
                raise SetupError("No checkpoint gets written, so the log would grow without end. See the node's log")
            await follower.step()
            last = min(last, (await self._log.head()).last, key=order)  # Redis may have lost the log's tail

    async def _unsaved(self) -> int:
        newest = await self._checkpoints.newest()
        return self._follower.model.memory.entries - (newest.entries if newest else 0)

    async def _max_growth(self) -> int:
        """How many entries the log can grow by. Each checkpoint trims it, but never past the older checkpoint."""
        most = max(self._config.node.log_length, self._every) + self._every
        return max(most - int(await self._redis.command("XLEN", self._redis.keys.log)), self._every)
