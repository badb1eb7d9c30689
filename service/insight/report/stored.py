"""The report from a node's Redis: the newest checkpoint's sums, and the log after it. No learner is loaded."""

from __future__ import annotations

from dataclasses import dataclass

from service.config import Config
from service.insight.report.findings import Report, report
from service.learning.checkpoint_format import ModelState
from service.learning.offline import read_state
from service.store.access import open_store
from service.store.log import Record
from service.store.records import Configured


@dataclass
class _Sums:
    """Only the memory's `file` and `sums` are brought up to date."""

    memory: ModelState
    position: bytes

    def take(self, record: Record) -> None:
        if isinstance(record.entry, Configured):
            self.memory.file = record.entry
        self.memory.sums.add(record.entry)


async def read_report(config: Config) -> Report:
    async with open_store(config.node) as redis:
        memory = (await read_state(redis, _Sums)).memory
    return report(config.node.name, config.feedback.unit, memory.file, memory.sums)
