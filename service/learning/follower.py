"""Keeps a model in step with the log: loads it, follows it, and mends it when the log breaks."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Iterable

from learner_core.algorithms import warm_up
from learner_core.large import leftovers
from learner_core.learner import CatalogueLearner, Learner
from service.errors import SetupError
from service.learning.catalogue import keys_of
from service.learning.checkpointer import Checkpointer
from service.learning.model import ROOM_EVERY, Model, Relearned, check_room
from service.learning.steps import Steps, in_slices
from service.runtime.time_slices import TimeSlices
from service.store.item_records import Configured, ItemsEdited
from service.store.log import READ_ENTRIES, START, Head, Log, Record, order
from service.store.records import Interacted, Observed, Served
from service.store.redis.connection import Unavailable

log = logging.getLogger(__name__)

WAIT_S = 0.5
GATHER_S = 0.004
"""A pause between reads, so that under load each one brings many entries."""
_MEND = "Start again once a running replica has written a new one, or restore a backup"


class LogGap(Exception):
    """The log does not go on from the model's position."""


class Follower:
    def __init__(self, name: str, stream: Log, checkpointer: Checkpointer) -> None:
        self.model = Model(name)
        self.head = Head()
        """As of the last check, at most about `WAIT_S` ago while Redis answers."""
        self._log = stream
        self._checkpointer = checkpointer
        self._next_check = 0.0
        self._moved = asyncio.Event()

    async def start(self, file: Configured | None) -> None:
        """Loads what Redis holds. If the config file differs from what the log last said, the file wins.

        With a file it also does what is overdue, so that a process which is soon stopped leaves less for the next.
        """
        await self._log.open()
        await self._reload(file)
        if file:
            await self._checkpointer.trim_log()
            await self._checkpointer.write_if_due(self.model, self.head)

    async def step(self) -> None:
        records: list[Record] = []
        await in_slices(leftovers.free())  # also while Redis is away
        try:
            if time.monotonic() >= self._next_check:
                await self._check()
            records = await self._log.read(self.model.position, WAIT_S)
            await self._apply(self.model, records)
        except LogGap as error:
            log.warning("%s; loading the checkpoint", error)
            self._next_check = 0.0
            await self._reload()
        self._moved.set()
        await in_slices(leftovers.free())
        await self._checkpointer.write_if_due(self.model, self.head)
        if len(records) < READ_ENTRIES:
            await asyncio.sleep(GATHER_S)

    async def reach(self, position: bytes, wait_s: float) -> bool:
        """Waits until the model has read a position, and says whether it did in time."""
        try:
            async with asyncio.timeout(wait_s):
                while order(self.model.position) < order(position):
                    self._moved.clear()
                    await self._moved.wait()
        except TimeoutError:
            return False
        return True

    async def _check(self) -> None:
        """Reading alone would not notice a Redis that came back empty, or short, and then stayed quiet."""
        head = await self._log.head(self.model.position)
        if head.origin != self.head.origin:
            if self._was_emptied(head):
                log.error("Redis came back empty: its open events and ledger are lost. Seeding it with this model")
                await self._checkpointer.seed(self.model, self.head)
            raise LogGap("Redis holds another log")
        if order(head.last) < order(self.model.position):
            raise LogGap("the log lost its tail")
        self.head, self._next_check = head, time.monotonic() + WAIT_S

    def _was_emptied(self, head: Head) -> bool:
        """Whether Redis holds nothing, or a log that was begun after this model's."""
        return head.origin is None or (self.head.origin is not None and head.born_ms > self.head.born_ms)

    async def _reload(self, file: Configured | None = None) -> None:
        """The old model keeps serving until the new one has caught up."""
        tried = None
        while not self._was_emptied(head := await self._log.head()):
            model = await self._checkpointer.load(self.model.name)
            loaded = model.position
            try:
                await self._load_payloads(model, model.catalogue.payload_keys())
                await self._catch_up(model, head)
                await in_slices(model.fields.refresh(self.model.fields.keys))
                if file:
                    check_room(model.catalogue, file)
                if (wanted := file or self._lost_config(model)) and wanted != model.memory.file:
                    await self._log.append(wanted)
                    await self._catch_up(model, head)
            except LogGap as error:
                if loaded == tried:
                    raise SetupError(f"{error}, and no checkpoint covers the gap. {_MEND}") from None
                tried = loaded  # the log may have been trimmed or seeded meanwhile
            else:
                self.model, self.head = model, head
                return
        raise Unavailable("it came back empty")  # so the next check seeds it

    def _lost_config(self, reloaded: Model) -> Configured | None:
        """A change of config that went with the log's tail. No process would append it again before its next start."""
        known = self.model.memory
        return known.file if order(reloaded.memory.configured.encode()) < order(known.configured.encode()) else None

    async def _catch_up(self, model: Model, head: Head) -> None:
        now = await self._log.head()
        if now.origin != head.origin:
            raise LogGap("Redis holds another log")
        last = now.last
        while order(model.position) < order(last):
            if not (records := await self._log.read(model.position)):
                raise LogGap(f"the log ends at {model.position.decode()}, short of {last.decode()}")
            await self._apply(model, records)
            await in_slices(leftovers.free())

    async def _apply(self, model: Model, records: list[Record]) -> None:
        slices = TimeSlices()
        for count, record in enumerate(records):
            if slices.is_over:
                await slices.wait()
            if not count % ROOM_EVERY:
                await in_slices(model.make_room(), slices)
            if record.after != model.position:
                raise LogGap(f"the log does not go on from {model.position.decode()}")
            entry, relearned = record.entry, None
            if isinstance(entry, ItemsEdited):
                await self._load_payloads(model, keys_of(entry.put))
            elif isinstance(entry, Configured) and (learner := await in_slices(model.new_learner(entry), slices)):
                relearned = await self._relearn(model, learner, record.id)
            is_callers = isinstance(entry, Served) and entry.reward is not None
            for _ in model.apply_served(record) if is_callers else model.apply(record, relearned):
                if slices.is_over:
                    await slices.wait()

    async def _load_payloads(self, model: Model, keys: Iterable[int]) -> None:
        if not (lacking := await self._checkpointer.load_payloads(model, keys)):
            return
        if (await self._log.head()).origin is None:
            raise Unavailable("it came back empty")
        if await self._checkpointer.has_passed(model.position):
            raise LogGap("payloads that this replica had yet to read have been replaced")
        log.error("Redis lacks the payloads of %d items, which are now empty. Load those items again", lacking)

    async def _relearn(self, model: Model, learner: Learner, until: bytes) -> Relearned:
        if not model.has_history:
            return Relearned(learner)
        await asyncio.to_thread(warm_up, learner.setup.settings.algorithm)
        before, count, position = model.memory.learned, 0, START
        while records := [record for record in await self._log.read(position) if order(record.id) <= order(until)]:
            count += await in_slices(_teach(learner, records))
            position = records[-1].id
        if await self._checkpointer.is_trimmable(until):
            raise LogGap("other replicas relearned from a longer log")
        log.warning(
            "the algorithm, its settings or its features changed: relearned from %d outcomes in the log, and lost %d",
            count,
            max(before - count, 0),
        )
        return Relearned(learner, count)


def _teach(learner: Learner, records: list[Record]) -> Steps[int]:
    """Gives the number of outcomes."""
    count, ranker = 0, learner if isinstance(learner, CatalogueLearner) else None
    for _, _, entry in records:
        if ranker:
            yield from ranker.make_room()
        if isinstance(entry, Observed):
            for outcome in entry.outcomes():
                learner.learn(outcome)
                count += outcome.earlier is None
                yield
        elif ranker and isinstance(entry, Interacted):
            for interaction in entry.interactions:
                ranker.observe(interaction)
                yield
    return count
