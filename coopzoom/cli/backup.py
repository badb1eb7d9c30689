"""`coopzoom backup` and `coopzoom restore`."""

from pathlib import Path
from typing import Annotated

import typer

from coopzoom.cli.options import ConfigFile
from coopzoom.cli.signals import unwind_on_sigterm

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.", show_default=False)]


def backup(config: ConfigFile, file: BackupFile) -> None:
    """Save a node's model, items, visitors, log, ledger and orders to a file.

    The node may be serving. The file is replaced only by a whole backup."""
    import asyncio

    from coopzoom.cli.terminal import printable
    from service.config import load_config
    from service.ops.backup.save import save

    unwind_on_sigterm()
    contents = asyncio.run(save(load_config(config).node, file))
    print(printable(f"Saved {contents} to {file}."))


def restore(
    config: ConfigFile,
    file: BackupFile,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard what Redis holds of the node.")] = False,
) -> None:
    """Put a stopped node back as a backup has it.

    Open events are dropped, and visitors' records become the backup's. If a restore fails, run it again."""
    import asyncio

    from service.config import load_config
    from service.ops.backup.restore import restore

    unwind_on_sigterm()
    loaded = load_config(config)
    contents, dropped = asyncio.run(restore(loaded.node, file, overwrite))
    print(f"Restored {contents}. Open events dropped: {dropped:,}.")
    if contents.visitors:
        print("Visitors who were erased after the backup are back: erase them again once the node runs.")
    if loaded.feedback.sale_days or loaded.feedback.refund_days:
        print("Once the node runs, have your app report again all sales and refunds since the backup's time.")
    print("Start the node. `coopzoom ledger CONFIG --reconcile` then shows what peers booked after the backup.")
