"""`coopzoom replay`."""

from pathlib import Path
from typing import Annotated

import typer

from coopzoom.cli import options as flag
from coopzoom.cli.signals import exit_on_signals


def replay(
    source: flag.Source,
    folder: Annotated[Path, typer.Option("--network", metavar="DIR", help="Holds the running nodes' configs.")],
    rows: flag.Rows = None,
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
    """Play a table's rows or a catalogue's visits against running nodes, rewards included.

    The nodes learn from it and book its commissions, as they would for real visitors. A node that has no items is
    first sent the catalogue's."""
    exit_on_signals()
    from coopzoom.cli.network import read_network
    from coopzoom.cli.play import play
    from coopzoom.cli.source import load_source
    from coopzoom.cli.terminal import Terminal
    from service.tables import Layout

    endpoints = read_network(folder)
    layout = Layout(label, reward_prefix, ignore, categories, decimal, item, reward, propensity)
    with Terminal() as terminal:
        market = load_source(source, layout, rows, len(endpoints), terminal)
    if play(market, endpoints, as_json):
        raise typer.Exit(1)
