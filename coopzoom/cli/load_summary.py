"""Prints a load run's result, for people or as JSON."""

from __future__ import annotations

import json
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from coopzoom.cli.terminal import printable
from loadgen.markets.market import Market
from loadgen.traffic.load import LoadCounts, Pace

_CAUSES_SHOWN = 10


def print_tally(tally: LoadCounts, pace: Pace, market: Market | None, nodes: int, as_json: bool) -> None:
    if as_json:
        print(json.dumps(_as_object(tally, pace, market, nodes), indent=2), flush=True)
        return
    console, source = Console(highlight=False), printable(market.name) if market else "Made up"
    title = f"{source}: {tally.planned:,} visitors, {nodes} node{'s' if nodes > 1 else ''}, {tally.seconds:.1f} s"
    console.print(Text(f"\n{title}{', cut short' if tally.interrupted else ''}\n", "bold"), soft_wrap=True)
    console.print(_figures(tally, pace), "", _latencies(tally))
    for cause, count in tally.errors.most_common(_CAUSES_SHOWN):
        console.print(Text(f"{count:,} x {printable(cause)}", "red"), soft_wrap=True)


def _as_object(tally: LoadCounts, pace: Pace, market: Market | None, nodes: int) -> dict[str, Any]:
    return {
        "source": market.name if market else None,
        "nodes": nodes,
        "rate": pace.rate,
        "achieved_rate": round(tally.achieved_rate, 3),
        "seconds": round(tally.seconds, 3),
        "interrupted": tally.interrupted,
        "planned": tally.planned,
        "answered": tally.answered,
        "overflow": tally.overflow,
        "feedback_sent": tally.feedback_sent,
        "reward": tally.reward,
        "forwarded_share": _share(tally.forwarded, tally),
        "degraded_share": _share(tally.degraded, tally),
        "latency_ms": tally.latency.percentiles_ms(),
        "feedback_latency_ms": tally.feedback_latency.percentiles_ms(),
        "send_lag_ms": tally.send_lag.percentiles_ms(),
        "errors": tally.errors.total(),
        "error_causes": dict(tally.errors.most_common()),
        "notes": [*(market.notes if market else ()), *tally.notes],
    }


def _share(count: int, tally: LoadCounts) -> float:
    return count / tally.answered if tally.answered else 0.0


def _figures(tally: LoadCounts, pace: Pace) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_row("Rate", f"{tally.achieved_rate:,.1f} answers a second, of {pace.rate:,.10g} planned")
    table.add_row("Answered", f"{tally.answered:,}, with feedback on {tally.feedback_sent:,}")
    table.add_row("Forwarded", f"{_share(tally.forwarded, tally):.1%}")
    table.add_row("Degraded", Text(f"{_share(tally.degraded, tally):.1%}", "bold red" if tally.degraded else ""))
    table.add_row("Not sent", Text(f"{tally.overflow:,}", "bold red" if tally.overflow else ""))
    table.add_row("Errors", Text(f"{tally.errors.total():,}", "bold red" if tally.errors else ""))
    return table


def _latencies(tally: LoadCounts) -> Table:
    table = Table("ms from planned send", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("p50", "p90", "p99", "p99.9", "max"):
        table.add_column(heading, justify="right")
    for name, latency in (("recommend", tally.latency), ("feedback", tally.feedback_latency)):
        table.add_row(name, *("-" if ms is None else f"{ms:,.1f}" for ms in latency.percentiles_ms().values()))
    return table
