"""Saves a model as a checkpoint, and loads one.

The follower awaits these, so the model does not change while it is copied. Requests go on reading it.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Iterable

from learner_core.algorithms import warm_up
from learner_core.large import leftovers
from service.errors import SetupError
from service.learning.checkpoint_format import pack, unpack
from service.learning.checkpoints import CheckpointHead, Checkpoints
from service.learning.model import Model
from service.learning.steps import Steps, in_slices
from service.runtime.time_slices import in_thread
from service.store.log import START, Head, order
from service.store.payloads import batches
from service.store.redis.connection import Unavailable

log = logging.getLogger(__name__)

RETRY_S = 2.0
ENTRY_BYTES = 1024
"""A limit of N log entries is also a limit of N times this many bytes. An outcome with 8 features takes about 300."""
GROWTH_SHARE = 0.1
SMALL_BYTES = 16 * 1024 * 1024
"""A checkpoint is due only once the log has grown by `GROWTH_SHARE` of what the last one took beyond this size."""


class Checkpointer:
    def __init__(self, checkpoints: Checkpoints, every: int, log_length: int) -> None:
        self.growth_share = GROWTH_SHARE
        self._checkpoints = checkpoints
        self._every = every
        self._log_length = log_length
        self._saved: CheckpointHead | None = None
        """The newest checkpoint that this process knows of."""
        self._saved_bytes = 0
        """The model's `applied_bytes` when that checkpoint was saved or first seen."""
        self._next_try = 0.0
        self._upload: asyncio.Task[None] | None = None

    async def load(self, name: str) -> Model:
        found = await self._checkpoints.load()
        self._saved, self._saved_bytes = found[0] if found else None, 0
        if found is None:
            return Model(name)
        head, data = found
        try:
            state, snapshot = await in_thread(lambda: unpack(data))
            if state.file:
                await asyncio.to_thread(warm_up, state.file.settings.algorithm)
            return await in_thread(lambda: Model(name, state, snapshot, head.position.encode()))
        except ValueError as error:
            raise SetupError(f"The checkpoint at {head.position} cannot be read: {error}. Upgrade coopzoom") from None

    async def load_payloads(self, model: Model, keys: Iterable[int]) -> int:
        """Gives the model those of these payloads that it lacks. Returns how many of them Redis lacks too."""
        held, lacking = model.catalogue.payloads, 0
        for batch in batches(keys):
            wanted = [key for key in batch if key not in held]
            await in_slices(_hold(model, found := await self._checkpoints.payloads.read(wanted)))
            lacking += len(wanted) - len(found)
        return lacking

    async def write_if_due(self, model: Model, head: Head) -> None:
        if self._upload or time.monotonic() < self._next_try or head.origin is None:
            return
        try:
            await self._retire_payloads(model)
            if not await self._is_due(model, head):
                return
            if await self._checkpoints.lease():
                pieces = await _pack(model)
                upload = self._publish(head.origin, model.position, model.memory.entries, model.applied_bytes, pieces)
                self._upload = asyncio.create_task(upload)
                return
        except Unavailable as error:
            log.debug("no checkpoint for now: %s", error)
        except SetupError as error:
            log.error("no checkpoint is written: %s", error)
        self._next_try = time.monotonic() + RETRY_S

    async def seed(self, model: Model, head: Head) -> None:
        """Restores a Redis that came back empty, by saving this replica's model to it."""
        assert head.origin is not None
        await self._checkpoints.newest()  # raises rather than replace one of a newer format
        uploaded = await self._checkpoints.upload(head.origin, model.position, model.memory.entries, await _pack(model))
        await self._checkpoints.seed(uploaded, head.born_ms, model.catalogue.payloads)

    async def trim_log(self) -> None:
        try:
            await self._checkpoints.trim_log(
                self._log_length, self._log_length * ENTRY_BYTES, slack=2 * self._every * ENTRY_BYTES
            )
        except (Unavailable, SetupError) as error:
            log.warning("the log is not trimmed until the next checkpoint: %s", error)

    async def is_trimmable(self, position: bytes) -> bool:
        """Whether the log before a position may have been trimmed: both checkpoints are at or past it."""
        older = await self._checkpoints.older_position()
        return older is not None and order(older) >= order(position)

    async def has_passed(self, position: bytes) -> bool:
        """Whether both checkpoints are past a position, so that payloads which were in use there may be gone."""
        older = await self._checkpoints.older_position()
        return older is not None and order(older) > order(position)

    async def finish(self) -> None:
        if self._upload:
            await self._upload

    async def _retire_payloads(self, model: Model) -> None:
        """Comes before a checkpoint, from which no process could tell that they were ever used."""
        for position, keys in list(model.retired.items()):
            await self._checkpoints.payloads.retire(position, keys)
            del model.retired[position]

    async def _is_due(self, model: Model, head: Head) -> bool:
        """Asks Redis before it says yes: `head` may be half a second old, and another replica may have saved since."""
        is_requested = head.to_cover is not None and order(head.to_cover) <= order(model.position)
        if not (head.all_damaged or is_requested or self._is_far_ahead(model)):
            return False
        newest = await self._checkpoints.newest()
        if newest and newest != self._saved:
            self._saved_bytes = model.applied_bytes
        self._saved = newest
        if newest and order(model.position) < order(newest.position.encode()):
            return False
        if (head.all_damaged and not newest) or self._is_far_ahead(model):
            return True
        return is_requested and await self._checkpoints.is_requested()

    def _is_far_ahead(self, model: Model) -> bool:
        """Whether a start would have much to replay, or would have to relearn."""
        entries, position = (self._saved.entries, self._saved.position.encode()) if self._saved else (0, START)
        grown, size = model.applied_bytes - self._saved_bytes, self._saved.size if self._saved else 0
        is_long = model.memory.entries - entries >= self._every or grown >= self._every * ENTRY_BYTES
        is_worth_it = grown >= self.growth_share * (size - SMALL_BYTES)
        return (is_long and is_worth_it) or order(position) < order(model.relearned_at)

    async def _publish(self, origin: str, position: bytes, entries: int, size: int, pieces: list[bytes]) -> None:
        try:
            head = await self._checkpoints.upload(origin, position, entries, pieces)
            if await self._checkpoints.publish(head):
                self._saved, self._saved_bytes = head, size
                await self.trim_log()
            else:
                self._next_try = time.monotonic() + RETRY_S
        except (Unavailable, SetupError) as error:
            log.warning("the checkpoint at %s was not written: %s", position.decode(), error)
            self._next_try = time.monotonic() + RETRY_S
        finally:
            self._upload = None
            leftovers.add((pieces,))


async def _pack(model: Model) -> list[bytes]:
    return await in_slices(pack(model.memory, await in_thread(model.learner.snapshot)))


def _hold(model: Model, payloads: dict[int, bytes]) -> Steps[None]:
    for key, payload in payloads.items():
        model.catalogue.payloads[key] = payload
        yield
