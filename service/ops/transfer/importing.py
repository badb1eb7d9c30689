"""An import from start to end: check the whole file, say what does not fit, then teach the node."""

from __future__ import annotations

import asyncio
import hashlib
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from service.config import Config
from service.errors import InputError, SetupError, listed
from service.ops.transfer.outcomes import outcomes_of
from service.ops.transfer.spool import Spool
from service.ops.transfer.warm_start import ImportPlan, WarmStart
from service.runtime.progress import Progress
from service.store.access import open_store
from service.store.records import Imported
from service.tables import Layout, read_log
from service.tables.files import naming

SPOOL_ROWS = 1000


class ImportCounts(NamedTuple):
    rows: int
    added: int
    unrewarded: int
    left_out: int


def import_file(config: Config, path: Path, layout: Layout, progress: Progress, dry_run: bool) -> ImportCounts:
    progress.stage("Checking the file")
    setup = config.setup()
    table = read_log(path, layout, setup.features)
    digest = _digest(path, layout)  # before the rows are read, as their reader notices if the file changes
    for note in table.notes:
        progress.note(note)
    try:
        with tempfile.TemporaryFile() as scratch:
            spool: Spool[Imported] = Spool(scratch)
            outcomes = outcomes_of(table, setup)
            while batch := list(islice(outcomes, SPOOL_ROWS)):
                spool.add(batch)
            if not spool.count:
                raise InputError(f"{path}: no row has a reward, so there is nothing to learn.")
            plan, added = asyncio.run(_teach(config, spool, digest, progress, dry_run))
    except OSError as error:
        raise SetupError(f"Cannot copy the rows of {path} to {tempfile.gettempdir()}: {error.strerror}") from None
    return ImportCounts(table.rows, added, table.rows - spool.count, plan.left_out)


async def _teach(
    config: Config, spool: Spool[Imported], digest: str | None, progress: Progress, dry_run: bool
) -> tuple[ImportPlan, int]:
    async with open_store(config.node, may_be_empty=True) as redis:
        start = WarmStart(config, redis, spool)
        plan = await start.plan(digest)
        for note in _notes(plan, config):
            progress.note(note)
        if plan.left_out == spool.count:
            raise InputError("the node has none of the file's items, so nothing was imported. Add them first.")
        if dry_run or not plan.unmarked:
            return plan, plan.new
        progress.stage("Learning", spool.count)
        return plan, await start.run(plan, progress.progress)


def _digest(path: Path, layout: Layout) -> str | None:
    """A digest of the file and of its reward column's name, as another column gives other outcomes.

    None for a pipe, which cannot be read twice.
    """
    if not path.is_file():
        return None
    with naming(path), path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update((layout.reward or "reward").strip().casefold().encode(errors="replace"))
    return digest.hexdigest()


def _notes(plan: ImportPlan, config: Config) -> Iterator[str]:
    for kind, counts in (("items", plan.unknown_items), ("peers", plan.unknown_peers)):
        if counts:
            yield (
                f"The node lacks the {kind} {listed((name for name, _ in counts.most_common()), 20)}. Their "
                f"{counts.total():,} rows are left out. To learn those too, add the {kind} and import the file again."
            )
    if plan.above_max_reward:
        most = config.feedback.max_reward
        yield f"{plan.above_max_reward:,} rewards are above feedback.max_reward, and are learned as {most:g}."
    if plan.new > config.node.log_length:
        yield (
            f"The model learns all {plan.new:,} rows, but the log keeps only about the last {config.node.log_length:,} "
            "entries (node.log_length). An export, or a change of algorithm, has just those, and none from before."
        )
