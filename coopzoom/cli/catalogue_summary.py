"""Prints the result of a catalogue's run, for people or as JSON."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from coopzoom.cli.summary import bar, print_commissions_and_errors, run_as_object, with_bids
from coopzoom.cli.terminal import printable
from learner_core.setup import Setup
from loadgen.markets.catalogue import Catalogue
from loadgen.markets.visits import PAGE
from loadgen.simulation.best_sellers import best_sellers
from loadgen.simulation.pages import PageScore
from loadgen.simulation.seeds import mean_accounts

_DIGITS = 4


def print_pages(
    scores: Sequence[PageScore], catalogue: Catalogue, network: Sequence[Setup], as_json: bool, **flags: object
) -> None:
    """There is a score for each seed, and their mean is printed. `flags` go into the JSON."""
    accounts, errors = mean_accounts([score.accounts for score in scores]), scores[0].errors
    seconds = fmean(score.seconds for score in scores)
    found = run_as_object(catalogue.name, network, errors, accounts, seconds) | _figures(scores, catalogue) | flags
    if as_json:
        print(json.dumps(found, indent=2), flush=True)
        return
    console, nodes = Console(highlight=False), f"{len(network)} node{'s' if len(network) > 1 else ''}"
    algorithms = ", ".join(sorted({node.settings.algorithm for node in network}))
    title = f"{printable(catalogue.name)}: {found['items']:,} items, {found['rows']:,} visits, {nodes}, {algorithms}"
    console.print(Text(f"\n{title}{with_bids(network)}, {seconds:.1f} s\n", "bold"), soft_wrap=True)
    console.print(_table(found, blocks=console.encoding.startswith("utf")))
    meaning = (
        f"Each visit got a page of {PAGE}. Precision is the share of slots whose item the visit then took. "
        "It measures prediction, not added sales."
    )
    console.print(Text(f"\n{meaning}"), soft_wrap=True)
    print_commissions_and_errors(console, accounts if found["forwarded_share"] else {}, errors)


def _figures(scores: Sequence[PageScore], catalogue: Catalogue) -> dict[str, Any]:
    visits = catalogue.visits
    each = [visits.precision(score.hits) for score in scores]
    phases = sum((score.phases for score in scores), Counter[str]())
    return {
        "rows": len(visits),
        "items": len(catalogue.items),
        "precision": round(fmean(each), _DIGITS),
        "net_precision": round(fmean(visits.precision(score.net) for score in scores), _DIGITS),
        "best_sellers_precision": round(best_sellers(catalogue), _DIGITS),
        "spread": {"precision": round(stdev(each), _DIGITS) if each[1:] else None},
        "forwarded_share": round(fmean(score.forwarded for score in scores) / (PAGE * len(visits)), 6),
        "phases": {phase: round(count / len(scores)) for phase, count in phases.most_common()},
        "features": {feature.name: feature.kind for feature in catalogue.features},
        "item_features": {feature.name: feature.kind for feature in catalogue.item_features},
        "notes": [*catalogue.notes, *scores[0].notes],
    }


def _table(found: dict[str, Any], blocks: bool) -> Table:
    ours, theirs, slots = found["precision"], found["best_sellers_precision"], sum(found["phases"].values())
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    for name, precision, colour, remark in (
        ("Precision", ours, "green", f"{ours / theirs:.2f} times best sellers" if theirs else ""),
        ("Best sellers", theirs, "yellow", "each node's own" if found["nodes"] > 1 else "the best of four lists"),
    ):
        drawn = bar(precision / (max(ours, theirs) or 1), blocks)
        table.add_row(name, Text.assemble((drawn, colour), f" {precision:5.2f}%  ", (remark, "dim")))
    if (spread := found["spread"]["precision"]) is not None:
        table.add_row("Seeds", f"that is their mean, with a standard deviation of {spread:.2f}")
    if found["nodes"] > 1:
        table.add_row("Forwarded", f"{found['forwarded_share']:.1%} of slots held a peer's item")
        table.add_row("Net precision", f"{found['net_precision']:.2f}%, after paying peers")
    table.add_row("Item features", Text(printable(", ".join(found["item_features"])) or "none"))
    table.add_row(
        "Phases", Text(", ".join(f"{printable(name)} {n / slots:.1%}" for name, n in found["phases"].items()))
    )
    table.add_row("Errors", Text(f"{found['errors']:,}", "bold red" if found["errors"] else ""))
    return table
