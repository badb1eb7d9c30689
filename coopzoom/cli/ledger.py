"""`coopzoom ledger`."""

import datetime
from typing import Annotated

import typer

from coopzoom.cli.options import ConfigFile

DIFFERS = 3
UNDECIDED = 4


def _day(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a day; write YYYY-MM-DD, as in 2026-01-31.") from None


def ledger(
    config: ConfigFile,
    start: Annotated[
        datetime.date | None, typer.Option("--from", metavar="DAY", parser=_day, help="The first UTC day.")
    ] = None,
    end: Annotated[
        datetime.date | None, typer.Option("--to", metavar="DAY", parser=_day, help="The first UTC day to leave out.")
    ] = None,
    check: Annotated[bool, typer.Option("--reconcile", help="Check each day against the peer's own ledger.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
) -> None:
    """Print what the node and its peers owe one another, by day.

    The node need not run. With --reconcile, exits with 3 if the ledgers differ, and with 4 if it cannot tell yet."""
    if start and end and end <= start:
        raise typer.BadParameter("must be after --from, as that day is left out.", param_hint="'--to'")
    import asyncio

    from coopzoom.cli import statement
    from coopzoom.cli.terminal import Terminal
    from service.config import load_config
    from service.peers.reconcile import AccountsByDay, Reconciliation, reconcile
    from service.store.access import open_store
    from service.store.ledger import Ledger

    settings = load_config(config)

    async def read() -> tuple[AccountsByDay, dict[str, Reconciliation] | None]:
        async with open_store(settings.node) as redis:
            if check:
                return await reconcile(settings, redis, start, end)
            return await Ledger(redis).by_day(start, end), None

    by_day, comparisons = asyncio.run(read())
    lines = statement.lines(by_day, comparisons or {})
    (statement.print_csv if csv else statement.print_table)(lines, settings.feedback.unit, check)
    if comparisons is None:
        return
    terminal = Terminal()
    for note in statement.findings(lines, comparisons):
        terminal.note(note)
    verdicts = {line.result for line in lines}
    if "differs" in verdicts:
        raise typer.Exit(DIFFERS)
    if "pending" in verdicts or not comparisons or any(comparison.error for comparison in comparisons.values()):
        raise typer.Exit(UNDECIDED)
