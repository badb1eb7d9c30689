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


def print_counts(counts: LoadCounts, pace: Pace, market: Market | None, nodes: int, as_json: bool) -> None:
    if as_json:
        print(json.dumps(_as_object(counts, pace, market, nodes), indent=2), flush=True)
        return
    console, source = Console(highlight=False), printable(market.name) if market else "Made up"
    title = f"{source}: {counts.planned:,} visitors, {nodes} node{'s' if nodes > 1 else ''}, {counts.seconds:.1f} s"
    console.print(Text(f"\n{title}{', cut short' if counts.interrupted else ''}\n", "bold"), soft_wrap=True)
    console.print(_figures(counts, pace), "", _latencies(counts))
    for cause, count in counts.errors.most_common(_CAUSES_SHOWN):
        console.print(Text(f"{count:,} x {printable(cause)}", "red"), soft_wrap=True)


def _as_object(counts: LoadCounts, pace: Pace, market: Market | None, nodes: int) -> dict[str, Any]:
    return {
        "source": market.name if market else None,
        "nodes": nodes,
        "rate": pace.rate,
        "achieved_rate": round(counts.achieved_rate, 3),
        "seconds": round(counts.seconds, 3),
        "interrupted": counts.interrupted,
        "planned": counts.planned,
        "answered": counts.answered,
        "overflow": counts.overflow,
        "feedback_sent": counts.feedback_sent,
        "reward": counts.reward,
        "forwarded_share": _share(counts.forwarded, counts),
        "degraded_share": _share(counts.degraded, counts),
        "latency_ms": counts.latency.percentiles_ms(),
        "feedback_latency_ms": counts.feedback_latency.percentiles_ms(),
        "send_lag_ms": counts.send_lag.percentiles_ms(),
        "errors": counts.errors.total(),
        "error_causes": dict(counts.errors.most_common()),
        "notes": [*(market.notes if market else ()), *counts.notes],
    }


def _share(count: int, counts: LoadCounts) -> float:
    return count / counts.answered if counts.answered else 0.0


def _figures(counts: LoadCounts, pace: Pace) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_row("Rate", f"{counts.achieved_rate:,.1f} answers a second, of {pace.rate:,.10g} planned")
    table.add_row("Answered", f"{counts.answered:,}, with feedback on {counts.feedback_sent:,}")
    table.add_row("Forwarded", f"{_share(counts.forwarded, counts):.1%}")
    table.add_row("Degraded", Text(f"{_share(counts.degraded, counts):.1%}", "bold red" if counts.degraded else ""))
    table.add_row("Not sent", Text(f"{counts.overflow:,}", "bold red" if counts.overflow else ""))
    table.add_row("Errors", Text(f"{counts.errors.total():,}", "bold red" if counts.errors else ""))
    return table


def _latencies(counts: LoadCounts) -> Table:
    table = Table("ms from planned send", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in ("p50", "p90", "p99", "p99.9", "max"):
        table.add_column(heading, justify="right")
    for name, latency in (("recommend", counts.latency), ("feedback", counts.feedback_latency)):
        table.add_row(name, *("-" if ms is None else f"{ms:,.1f}" for ms in latency.percentiles_ms().values()))
    return table
