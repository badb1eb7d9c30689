"""`coopzoom load`."""

from __future__ import annotations

import contextlib
import math
import os
import resource
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopzoom.cli import options as flag
from coopzoom.cli.signals import exit_on_signals, record_signals

if TYPE_CHECKING:
    from loadgen.traffic.replay import RunningNode

_MARKET_ROWS = 30_000  # enough rows that in a long run the nodes do not memorise single shoppers
_SHOPS = 3
_MAX_OPEN_FILES = 100_000


def _number(value: float) -> float:
    if math.isnan(value):
        raise typer.BadParameter("nan is not a number.")
    return value


Source = Annotated[str | None, typer.Argument(metavar="[TABLE|MARKET]", help="The visitors.  [default: shops]")]
Folder = Annotated[Path | None, typer.Option("--network", metavar="DIR", help="Holds the running nodes' configs.")]
Urls = Annotated[
    list[str] | None,
    typer.Option("--url", metavar="URL", help="A node's address, with its key in COOPZOOM_APP_KEY. Repeatable."),
]
Rate = Annotated[
    float, typer.Option(metavar="N", min=0.001, max=1e6, callback=_number, help="Visitors a second, over all nodes.")
]
Duration = Annotated[
    float, typer.Option(metavar="SECONDS", min=0.001, max=1e9, callback=_number, help="How long visitors come.")
]
Delay = Annotated[
    float, typer.Option(metavar="SECONDS", min=0, max=1e9, callback=_number, help="From an answer to its feedback.")
]


def load(
    source: Source = None,
    folder: Folder = None,
    urls: Urls = None,
    rate: Rate = 100,
    duration: Duration = 30,
    feedback_delay: Delay = 1,
    as_json: flag.Json = False,
    label: flag.Label = None,
    reward_prefix: flag.RewardPrefix = None,
    item: flag.Item = None,
    reward: flag.Reward = None,
    propensity: flag.Propensity = None,
    ignore: flag.Ignore = None,
    categories: flag.Categories = None,
    decimal: flag.Decimal = None,
) -> None:
    """Send running nodes visitors at a set rate, and time the answers.

    The nodes learn from it and book its commissions, as they would for real visitors."""
    if (folder is None) == (not urls):
        raise typer.BadParameter("give either --network DIR or --url URL.")
    exit_on_signals()
    import uvloop

    from coopzoom.cli.load_summary import print_counts
    from coopzoom.cli.source import load_market
    from coopzoom.cli.terminal import Terminal
    from loadgen.markets import MARKETS
    from loadgen.traffic.load import Pace
    from loadgen.traffic.load import load as send
    from loadgen.traffic.load.crowd import sells_from
    from service.tables import Layout

    endpoints, pace = _endpoints(folder, urls or []), Pace(rate, duration, feedback_delay)
    layout = Layout(label, reward_prefix, ignore, categories, decimal, item, reward, propensity)
    _allow_many_connections()
    with Terminal() as terminal:
        name = "shops" if source is None else source
        rows = _MARKET_ROWS if name in MARKETS and not os.path.isfile(name) else None
        market = load_market(name, layout, rows, min(max(len(endpoints), _SHOPS), flag.MAX_NODES), terminal)
        market_fits = source is not None or folder is None or sells_from(market, [node.setup for node in endpoints])
        signals = record_signals()
        counts = uvloop.run(send(market if market_fits else None, endpoints, pace, terminal, lambda: bool(signals)))
    print_counts(counts, pace, market if market_fits else None, len(endpoints), as_json)
    if signals:
        raise typer.Exit(128 + signals[0])
    if counts.errors or counts.degraded:
        raise typer.Exit(1)


def _endpoints(folder: Path | None, urls: list[str]) -> list[RunningNode]:
    from coopzoom.cli.network import read_network
    from loadgen.traffic.load.targets import KEY_VARIABLE, at_url

    key = os.environ.get(KEY_VARIABLE, "").strip() or None
    return read_network(folder) if folder else [at_url(url, key) for url in urls]


def _allow_many_connections() -> None:
    """Raises the limit on open files. Hitting the usual 1,024 would look like a node that refuses connections."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        wanted = _MAX_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _MAX_OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
