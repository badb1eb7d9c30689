"""`coopzoom ledger`."""

from typing import Annotated

import typer

from coopzoom.cli.options import ConfigFile, FromDay, ToDay

DIFFERS = 3
UNDECIDED = 4


def ledger(
    config: ConfigFile,
    start: FromDay = None,
    end: ToDay = None,
    peer: Annotated[str | None, typer.Option("--peer", metavar="NAME", help="Only this peer.")] = None,
    lines: Annotated[bool, typer.Option("--lines", help="List each sale and refund, with its order.")] = False,
    check: Annotated[bool, typer.Option("--reconcile", help="Check days and orders against the peer's own.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
) -> None:
    """Print what the node and its peers owe one another, by day.

    The node need not run. With --reconcile, exits with 3 if the ledgers differ, and with 4 if it cannot tell yet."""
    if start and end and end <= start:
        raise typer.BadParameter("must be after --from, as that day is left out.", param_hint="'--to'")
    import asyncio

    from coopzoom.cli import statement, statement_notes
    from coopzoom.cli.terminal import Terminal
    from service.config import load_config
    from service.peers.books import Period

    books = asyncio.run(statement.read(load_config(config), Period(start, end), peer, check, lines))
    print_table = statement.print_lines if lines else statement.print_days
    (statement.print_csv if csv else print_table)(books)
    terminal = Terminal()
    for note in statement_notes.notes(books):
        terminal.note(note)
    if (comparisons := books.comparisons) is None:
        return
    verdicts = {row.result for row in books.rows}
    if "differs" in verdicts:
        raise typer.Exit(DIFFERS)
    if "pending" in verdicts or not comparisons or any(comparison.error for comparison in comparisons.values()):
        raise typer.Exit(UNDECIDED)
