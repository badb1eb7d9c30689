"""Prints a run's result, for people or as JSON."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from coopzoom.cli.terminal import printable
from learner_core.settle import MILLION, as_decimal
from learner_core.setup import Setup
from loadgen.markets.market import Market
from loadgen.simulation.rejection import METHOD, Matches
from loadgen.simulation.result import Commissions, Result
from loadgen.simulation.seeds import Runs
from service.evaluation.verdict import MIN_EFFECTIVE_ROWS, unsupported

_BAR_WIDTH = 30
_CAUSES_SHOWN = 5


def print_result(
    result: Result, market: Market, network: Sequence[Setup], as_json: bool, runs: Runs | None = None
) -> None:
    """`runs` are the simulations of which the result is the mean."""
    if as_json:
        whole = _as_object(result, market, network) | (_runs_as_object(runs) if runs else {})
        print(json.dumps(whole, indent=2), flush=True)
        return
    console, score = Console(highlight=False), result.score
    algorithms = ", ".join(sorted({node.settings.algorithm for node in network}))
    nodes = f"{len(network)} node{'s' if len(network) > 1 else ''}"
    title = f"{printable(market.name)}: {score.rows:,} visitors, {nodes}, {algorithms}{with_bids(network)}"
    title += f", {result.seconds:.1f} s"
    if runs:
        title += f", feedback {runs.delay:,} rows late" if runs.delay else ""
        title += f", mean of {len(runs.each)} seeds" if len(runs.each) > 1 else ""
    console.print(Text(f"\n{title}\n", "bold"), soft_wrap=True)
    console.print(_figures(result, runs, blocks=console.encoding.startswith("utf")))
    for remark in _remarks(score.log):
        console.print(Text(f"\n{remark}"), soft_wrap=True)
    trading = len(network) > 1 and not (runs and runs.solo)
    print_commissions_and_errors(console, result.accounts if trading else {}, result.errors)


def print_commissions_and_errors(console: Console, accounts: Mapping[str, Commissions], errors: Counter[str]) -> None:
    if accounts:
        console.print()
        console.print(_commissions(accounts))
    for cause, count in errors.most_common(_CAUSES_SHOWN):
        console.print(Text(f"{count:,} x {printable(cause)}", "red"), soft_wrap=True)


def with_bids(network: Sequence[Setup]) -> str:
    return " with bids" * any(node.has_bidders for node in network)


def bar(share: float, blocks: bool) -> str:
    return (("━" if blocks else "#") * round(max(share, 0.0) * _BAR_WIDTH)).ljust(_BAR_WIDTH)


def run_as_object(
    source: str, network: Sequence[Setup], errors: Counter[str], accounts: Mapping[str, Commissions], seconds: float
) -> dict[str, Any]:
    """What the JSON of every run holds."""
    each = {node.name: _settings(node) for node in network}
    settings = {key: _common({name: own[key] for name, own in each.items()}) for key in each[network[0].name]}
    return {
        "source": source,
        "algorithm": settings["algorithm"],
        "nodes": len(network),
        "errors": errors.total(),
        "error_causes": dict(errors.most_common()),
        "commissions": {
            name: {"paid": as_decimal(account.paid), "earned": as_decimal(account.earned)}
            for name, account in accounts.items()
        },
        "seconds": round(seconds, 3),
        "settings": settings,
    }


def _as_object(result: Result, market: Market, network: Sequence[Setup]) -> dict[str, Any]:
    score = asdict(result.score)
    if log := score.pop("log"):
        score["log"] = {"method": METHOD, **log}
    return {
        **run_as_object(market.name, network, result.errors, result.accounts, result.seconds),
        **score,
        "features": {feature.name: feature.kind for feature in market.features},
        "notes": [*market.notes, *result.notes, *_remarks(result.score.log)],
    }


def _runs_as_object(runs: Runs) -> dict[str, Any]:
    return runs.means() | {
        "delay": runs.delay,
        "solo": runs.solo,
        "spread": runs.spreads(),
        "seeds": [{"seed": run.seed, **run.figures(), "phases": run.result.score.phases} for run in runs.each],
    }


def _settings(node: Setup) -> dict[str, Any]:
    return asdict(node.settings) | {
        "commission": _common({peer.name: peer.commission for peer in node.peers}),
        "revenue_share": _common({peer.name: peer.revenue_share for peer in node.peers}),
        "bids": _common({peer.name: peer.bids for peer in node.peers}),
    }


def _common(by_name: dict[str, Any]) -> Any:
    """The value if all have the same one, and otherwise the whole mapping."""
    first = next(iter(by_name.values()), None)
    return first if all(value == first for value in by_name.values()) else by_name


def _figures(result: Result, runs: Runs | None, blocks: bool) -> Table:
    score = result.score
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    if score.log:
        _add_matches(table, score.log, score.rows)
    else:
        table.add_row("Earned", f"{score.net_reward:,.2f} after costs and commissions")
    if score.oracle_share is not None and score.alone_share is not None:
        for name, share, colour, remark in (
            ("Solo" if runs and runs.solo else "Together", score.oracle_share, "green", "learning included"),
            ("Alone", score.alone_share, "yellow", "at best, with no peers"),
            ("Oracle", 1.0, "blue", "always the best item"),
        ):
            table.add_row(name, Text.assemble((bar(share, blocks), colour), f" {share:6.1%}  ", (remark, "dim")))
    if runs and (spread := runs.spreads()["oracle_share"]) is not None:
        shares = [run.result.score.oracle_share or 0.0 for run in runs.each]
        table.add_row("Seeds", f"from {min(shares):.1%} to {max(shares):.1%}, standard deviation {spread:.1%}")
    if runs and not score.log:
        means = runs.means()
        table.add_row("Regret", f"{means['regret']:,.2f}; the nodes estimate {means['estimated_regret']:,.2f}")
    table.add_row("Forwarded", f"{score.forwarded_share:.1%} of visitors saw a peer's item")
    table.add_row("Phases", ", ".join(f"{printable(name)} {n / score.rows:.1%}" for name, n in score.phases.items()))
    table.add_row("Errors", Text(f"{result.errors.total():,}", "bold red" if result.errors else ""))
    return table


def _add_matches(table: Table, log: Matches, rows: int) -> None:
    if log.snips:
        table.add_row("Would earn", f"about {log.total(rows):,.2f} after costs and commissions")
        table.add_row(
            "A row", f"{log.snips.value:.4g}, with a 95% interval of {log.snips.low:.4g} to {log.snips.high:.4g}"
        )
    table.add_row("Logged", f"{log.logging_policy:.4g} a row, after the log's own costs and commissions")
    table.add_row("Matched", f"{log.matched_rows:,} rows, an effective sample size of {log.effective_rows:,.0f}")


def _remarks(log: Matches | None) -> list[str]:
    if log is None:
        return []
    method = (
        f"A log has no oracle, and is played by {METHOD}: only rows on which a node chose the logged item were "
        "learned and booked. The net reward is estimated from those, each weighed by 1 / propensity."
    )
    if not log.matched_rows:
        return [method, "The data settle nothing: no row matched."]
    if log.support != "covered":
        return [method, f"The data settle nothing. {unsupported(log.mean_weight, 'the nodes')}"]
    if log.effective_rows < MIN_EFFECTIVE_ROWS or (log.snips and log.snips.low <= log.logging_policy <= log.snips.high):
        return [method, "The data do not settle whether the nodes earn more than the logging policy."]
    return [method]


def _commissions(accounts: Mapping[str, Commissions]) -> Table:
    table = Table("Commissions", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("paid", "earned", "balance"):
        table.add_column(heading, justify="right")
    for name, account in accounts.items():
        paid, earned = account.paid / MILLION, account.earned / MILLION
        table.add_row(name, f"{paid:,.2f}", f"{earned:,.2f}", f"{earned - paid:+,.2f}")
    return table
