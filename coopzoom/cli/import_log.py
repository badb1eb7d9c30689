"""`coopzoom import`."""

from pathlib import Path
from typing import Annotated

import typer

from coopzoom.cli.options import ConfigFile, Decimal, Ignore, Item, Propensity, Reward

LogFile = Annotated[Path, typer.Argument(metavar="LOG", help="A table with item and reward.", show_default=False)]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check the file, and say what would be imported.")]


def import_log(
    config: ConfigFile,
    log: LogFile,
    item: Item = None,
    reward: Reward = None,
    propensity: Propensity = None,
    ignore: Ignore = None,
    decimal: Decimal = None,
    dry_run: DryRun = False,
) -> None:
    """Teach a node from a log, so that it starts warm.

    The node may be serving, stopped or new. A file counts once, however often it is imported, and books no money."""
    from coopzoom.cli.signals import exit_on_signals
    from coopzoom.cli.terminal import Terminal
    from service.config import load_config
    from service.ops.transfer.importing import import_file
    from service.tables import Layout

    exit_on_signals()  # each batch is whole or absent, and the next run goes on from there
    layout = Layout(item=item, reward=reward, propensity=propensity, ignore=ignore, decimal=decimal)
    with Terminal() as terminal:
        counts = import_file(load_config(config), log, layout, terminal, dry_run)
    print(f"{'Would import' if dry_run else 'Imported'} {counts.added:,} of {counts.rows:,} rows.")
    others = {
        "Learned before": counts.rows - counts.added - counts.unrewarded - counts.left_out,
        "Left out, as the reward is unknown": counts.unrewarded,
        "Left out, as the node lacks their item or peer": counts.left_out,
    }
    for name, count in others.items():
        if count:
            print(f"{name}: {count:,}.")
