"""`coopzoom export`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopzoom.cli.options import ConfigFile
from coopzoom.cli.signals import unwind_on_sigterm

if TYPE_CHECKING:
    from service.config import Config
    from service.ops.transfer.cursor import Cursor
    from service.ops.transfer.extract import Extract
    from service.ops.transfer.spool import Spool
    from service.store.records import OneSlot

FILE_HELP = "Ends in .csv, .tsv, .jsonl or .parquet, and perhaps .gz."
AFTER_HELP = "Only the rows that are new or revised since the export that printed this cursor."
_TYPES: dict[str, type] = {"number": float, "category": str}


def export(
    config: ConfigFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP, show_default=False)],
    after: Annotated[str | None, typer.Option("--after", metavar="CURSOR", help=AFTER_HELP)] = None,
) -> None:
    """Write a node's log as a table, with probabilities and amounts.

    The node may be serving. The file is replaced only by a whole export."""
    import asyncio
    import tempfile

    from coopzoom.cli.terminal import printable
    from service.config import load_config
    from service.errors import SetupError
    from service.ops.transfer.cursor import Cursor
    from service.ops.transfer.rows import columns_of, rows_of
    from service.ops.transfer.spool import Spool
    from service.ops.transfer.writers import writer_for
    from service.runtime.atomic_file import replacing

    unwind_on_sigterm()
    settings, write = load_config(config), writer_for(file)
    cursor = None if after is None else Cursor.parse(after)
    try:
        if file.exists() and not file.is_file():
            raise SetupError(f"{file}: is a folder, a pipe or a device; name a file")
        with tempfile.TemporaryFile(dir=file.parent) as scratch:
            spool: Spool[OneSlot] = Spool(scratch)
            found = asyncio.run(_extract(settings, spool, cursor))
            features: dict[str, set[type]] = {
                f.name: {_TYPES[f.kind]} for f in settings.all_features()
            } | found.features
            with replacing(file) as output:
                write(output, columns_of(features), rows_of(found.latest.apply(spool), features))
    except OSError as error:
        raise SetupError(f"{file}: cannot write it: {error.strerror or error}") from None
    print(printable(f"Exported {spool.count:,} rows to {file}."))
    if not cursor:
        print(_describe_period(found))
    if found.repeats.count:
        print(
            f"Rows of earlier exports that come again, as late sales or refunds revised them: {found.repeats.count:,}."
        )
    if found.latest and not cursor:
        gone = len(found.latest) - found.latest.applied
        lost = f" {gone:,} more were revised, and their rows have left the log." if gone else ""
        print(f"Rows that include late sales or refunds: {found.latest.applied:,}.{lost}")
    if settings.feedback.sale_days or settings.feedback.refund_days or any(p.referral_share for p in settings.peers):
        print("Sales and refunds that are still to come will change the rewards of recent rows.")
    if found.open_events:
        print(f"Open events, which join the log when they close: {found.open_events:,}.")
    print(f"To export only what comes next, add --after {found.cursor}")


async def _extract(config: Config, spool: Spool[OneSlot], cursor: Cursor | None) -> Extract:
    from service.ops.transfer.extract import extract
    from service.store.access import open_store

    async with open_store(config.node) as redis:
        return await extract(redis, spool, cursor)


def _describe_period(found: Extract) -> str:
    from service.ops.backup.file import format_time

    if found.trimmed == 0:
        return f"The log holds the node's whole life, since {format_time(found.born_ms)}."
    total = found.entries + (found.trimmed or 0)
    share = f" of its {total:,} ({found.entries * 100 // total}%)" if found.trimmed else ""
    return (
        f"The log holds only the node's last {found.entries:,} entries{share}, since {format_time(found.since_ms)}. "
        f"The node began at {format_time(found.born_ms)}. To keep more, raise node.log_length."
    )
