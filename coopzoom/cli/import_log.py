"""`coopzoom import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopzoom.cli.options import ConfigFile, Decimal, Ignore, Item, Propensity, Reward

if TYPE_CHECKING:
    from service.ops.transfer.importing import ImportCounts
    from service.ops.transfer.past_orders import OrderCounts

_TABLE = "A table of past orders or views, with visitor and item. Or a log of outcomes, with item and reward."
LogFile = Annotated[Path, typer.Argument(metavar="LOG", help=_TABLE, show_default=False)]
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
    """Teach a node from past orders, views or a log, so that it starts warm.

    The node may be serving, stopped or new. A file counts once, however often it is imported, and books no money."""
    from coopzoom.cli.signals import exit_on_signals
    from coopzoom.cli.terminal import Terminal
    from service.config import load_config
    from service.ops.transfer.importing import import_file
    from service.ops.transfer.past_orders import import_orders
    from service.tables import Layout
    from service.tables.interactions import is_interactions

    exit_on_signals()  # each batch is whole or absent, and the next run goes on from there
    layout = Layout(item=item, reward=reward, propensity=propensity, ignore=ignore, decimal=decimal)
    with Terminal() as terminal:
        node = load_config(config)
        if log.is_file() and is_interactions(log, layout):  # a pipe cannot be read twice
            summary = _orders_summary(import_orders(node, log, layout, terminal, dry_run), dry_run)
        else:
            summary = _outcomes_summary(import_file(node, log, layout, terminal, dry_run), dry_run)
    print(summary)


def _outcomes_summary(counts: "ImportCounts", dry_run: bool) -> str:
    others = {
        "Learned before": counts.rows - counts.added - counts.unrewarded - counts.left_out,
        "Left out, as the reward is unknown": counts.unrewarded,
        "Left out, as the node lacks their item or peer": counts.left_out,
    }
    return f"{'Would import' if dry_run else 'Imported'} {counts.added:,} of {counts.rows:,} rows.{_lines(others)}"


def _orders_summary(counts: "OrderCounts", dry_run: bool) -> str:
    percent = 1000 * counts.matched // counts.rows / 10  # rounded down, so that 100% means all
    matched = f"{counts.matched:,} of {counts.rows:,} rows ({percent:g}%) match the catalogue."
    if dry_run:
        return f"{matched}\nWould import those that the node does not have yet."
    others = {
        "Imported before, or older than all of a full record": counts.matched - counts.added,
        "Recorded but not learned from, as their visitor had too many in a day": counts.unlearned,
    }
    return f"{matched}\nImported {counts.added:,} of {counts.rows:,} rows.{_lines(others)}"


def _lines(counts: dict[str, int]) -> str:
    return "".join(f"\n{name}: {count:,}." for name, count in counts.items() if count)
