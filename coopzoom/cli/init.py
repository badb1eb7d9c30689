"""`coopzoom init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from coopzoom.cli import options as flag

_LAST_PORT = 65535


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write NAME.toml for each node.")],
    source: Annotated[
        str | None, typer.Option("--from", metavar="TABLE|MARKET", help="Take the features and items from this.")
    ] = None,
    algorithm: flag.AlgorithmFlag = flag.Algorithm.DCZA_PLUS,
    nodes: flag.Nodes = None,
    commission: flag.Commission = None,
    port: Annotated[
        int, typer.Option("--port", metavar="PORT", min=1, max=_LAST_PORT, help="The first node's; the others follow.")
    ] = 8001,
    label: flag.Label = None,
    reward_prefix: flag.RewardPrefix = None,
    item: flag.Item = None,
    reward: flag.Reward = None,
    propensity: flag.Propensity = None,
    ignore: flag.Ignore = None,
    categories: flag.Categories = None,
    decimal: flag.Decimal = None,
) -> None:
    """Write a network's configs, with fresh secrets.

    With no table they are three shops, to edit into your own."""
    from coopzoom.cli.config_text import LIVE, REPLAY
    from coopzoom.cli.network import write_network
    from coopzoom.cli.source import load_market
    from coopzoom.cli.terminal import Terminal, printable
    from loadgen.markets.deal import deal
    from service.tables import Layout

    layout = Layout(label, reward_prefix, ignore, categories, decimal, item, reward, propensity)
    with Terminal() as terminal:
        market = load_market("shops" if source is None else source, layout, None, nodes, terminal, to_play=False)
    network = deal(market, algorithm.value, commission, nodes)
    ports = range(port, port + len(network))
    if ports[-1] > _LAST_PORT:
        raise typer.BadParameter(f"{len(network)} nodes from there would pass {_LAST_PORT}.", param_hint="--port")
    paths = write_network(folder, network, market, ports, REPLAY if source else LIVE)

    items = sum(len(node.items) for node in network)
    print(f"Nodes: {len(network)}. Items: {items}. Features: {len(market.features)}. Start each node:\n")
    for path in paths:
        print(printable(f"  coopzoom serve {shlex.quote(str(path))} &"))
    if source:
        replay = shlex.join(["coopzoom", "replay", source, "--network", str(folder), *layout.flags()])
        print(f"\nThen play the table against them:\n\n  {printable(replay)}")
    else:
        print("\nThe features and items are examples: replace them with your own.")
