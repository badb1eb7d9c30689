"""The report from a node's Redis: the newest checkpoint's sums, and the log after it. No learner is loaded."""

from __future__ import annotations

from dataclasses import dataclass

from service.config import Config
from service.insight.report.findings import Report, report
from service.insight.report.scope import EVERYTHING, Scope
from service.learning.checkpoint_format import ModelState
from service.learning.offline import read_state
from service.store.access import open_store
from service.store.item_records import Configured
from service.store.log import Record, order


@dataclass
class _SumsReader:
    """Follows the log, and updates only the state's `file` and `sums`."""

    state: ModelState
    position: bytes

    def take(self, record: Record) -> None:
        if isinstance(record.entry, Configured):
            self.state.file = record.entry
        self.state.sums.add(record.entry, order(record.id)[0])


async def read_report(config: Config, scope: Scope = EVERYTHING) -> Report:
    async with open_store(config.node) as redis:
        state = (await read_state(redis, _SumsReader)).state
    return report(config.node.name, config.feedback.unit, state.file, state.sums, scope)
