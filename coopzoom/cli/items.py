"""`coopzoom items`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopzoom.cli import options as flag
from service.errors import ApiError, InputError, listed

if TYPE_CHECKING:
    from service.catalogue.sync import SyncPlan
    from service.store.item_records import Listing
    from service.tables import Feed

_IDS_SHOWN = 20

FeedFile = Annotated[Path, typer.Argument(metavar="FILE", help="A table with a row for each item.", show_default=False)]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would change, and change nothing.")]
IdColumn = Annotated[str | None, typer.Option("--id", metavar="COLUMN", help="The column that holds the ids.")]
Ignore = Annotated[list[str] | None, typer.Option("--ignore", metavar="COLUMN", help="Leave it out. Repeatable.")]


def items(
    config: flag.ConfigFile,
    file: FeedFile,
    dry_run: DryRun = False,
    ignore: Ignore = None,
    decimal: flag.Decimal = None,
    id_column: IdColumn = None,
) -> None:
    """Bring a node's live catalogue in line with a table.

    Its columns are id, perhaps cost and tags, and any others as the payload. Items that it lacks are removed, except
    those of the config file. The node may be running or stopped."""
    import asyncio

    from coopzoom.cli.signals import exit_on_signals
    from coopzoom.cli.terminal import Terminal
    from service.catalogue.sync import sync_items
    from service.config import load_config
    from service.tables import Layout, read_feed

    exit_on_signals()
    settings, terminal = load_config(config), Terminal()
    feed = read_feed(file, Layout(ignore=ignore, decimal=decimal), id_column=id_column)
    for note in feed.notes:
        terminal.note(note)
    most = settings.feedback.max_reward
    if costly := [item.id for item in feed.items if item.cost > most]:
        terminal.note(
            f"The costs of {listed(costly, _IDS_SHOWN)} exceed feedback.max_reward ({most:g}), so these items can only "
            "lose, and will hardly be shown. The column 'cost' is what one showing costs. "
            "If it holds the cost of the goods, leave it out with --ignore cost."
        )
    with terminal:
        plan = asyncio.run(sync_items(settings, _listings(file, feed), dry_run, terminal))
    for note in plan.notes:
        terminal.note(note)
    in_config = set(plan.in_config)
    if rows := [item.id for item in feed.items if item.id in in_config]:
        terminal.note(
            f"The rows of {listed(rows, _IDS_SHOWN)} are not applied: these items come from the config file. "
            "To hand them to the table, remove them there and restart the node."
        )
    _print(plan, dry_run)


def _listings(file: Path, feed: Feed) -> list[Listing]:
    from service.catalogue.sync import listing

    found = []
    for item in feed.items:
        try:
            found.append(listing(item.id, item.cost, item.tags, item.payload, item.available, item.variants))
        except ApiError as error:
            advice = " Leave columns out with --ignore." if error.field == "payload" else ""
            raise InputError(f"{file}: row {item.row}, {error}.{advice}") from None
    return found


def _print(plan: SyncPlan, dry_run: bool) -> None:
    groups = {
        "Would add" if dry_run else "Added": [item.id for item in plan.added],
        "Would change" if dry_run else "Changed": [item.id for item in plan.changed],
        "Would remove" if dry_run else "Removed": plan.removed,
    }
    for verb, ids in groups.items():
        print(f"{verb} {len(ids):,}" + (f": {listed(ids, _IDS_SHOWN)}" if ids else ""))
    print(f"Unchanged {plan.unchanged:,}")
    if plan.in_config:
        print(f"Left alone {len(plan.in_config):,} from the config file: {listed(plan.in_config, _IDS_SHOWN)}")
