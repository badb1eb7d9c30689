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
        str | None,
        typer.Option("--from", metavar="SOURCE", help="Take the features and items from this."),
    ] = None,
    algorithm: flag.SourceAlgorithm = None,
    nodes: flag.Nodes = None,
    commission: flag.Commission = None,
    bids: flag.Bids = False,
    share: flag.Share = None,
    holdout: flag.Holdout = None,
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
    from coopzoom.cli.network import with_holdout, write_network
    from coopzoom.cli.source import load_source, network_for
    from coopzoom.cli.terminal import Terminal, printable
    from loadgen.markets.catalogue import Catalogue
    from loadgen.markets.folder import INTERACTIONS, ITEMS, find_file, holds_catalogue
    from service.tables import Layout

    layout = Layout(label, reward_prefix, ignore, categories, decimal, item, reward, propensity)
    with Terminal() as terminal:
        market = load_source("shops" if source is None else source, layout, None, nodes, terminal, to_play=False)
        network = network_for(market, algorithm, commission, nodes, bids, share, terminal)
    network = with_holdout(network, flag.HOLDOUT if holdout is None else holdout)
    ports = range(port, port + len(network))
    if ports[-1] > _LAST_PORT:
        raise typer.BadParameter(f"{len(network)} nodes from there would pass {_LAST_PORT}.", param_hint="--port")
    paths = write_network(folder, network, market, ports, REPLAY if source else LIVE)

    if isinstance(market, Catalogue):
        found = ", ".join(f"{feature.name} ({feature.kind})" for feature in market.item_features)
        print(printable(f"Nodes: {len(network)}. Items: {len(market.items):,}. Item features: {found or 'none'}."))
        print("Start each node:\n")
    else:
        items = sum(len(node.items) for node in network)
        print(f"Nodes: {len(network)}. Items: {items}. Features: {len(market.features)}. Start each node:\n")
    for path in paths:
        print(printable(f"  coopzoom serve {shlex.quote(str(path))} &"))
    if not source:
        print("\nThe features and items are examples: replace them with your own.")
        return
    replay = ["replay", source, "--network", str(folder), *layout.flags()]
    if not isinstance(market, Catalogue):
        _suggest("Then play the table against them:", replay)
    elif len(network) == 1 and holds_catalogue(shop := Path(source)):
        steps = [["items", str(paths[0]), str(find_file(shop, ITEMS)), *layout.flags()]]
        if network[0].settings.algorithm == "dcza-rank":
            steps.append(["import", str(paths[0]), str(find_file(shop, INTERACTIONS))])
        _suggest("To serve real visitors, load your files, and choose feedback.silence in the config:", *steps)
        _suggest("Or, to try it out, send it the items and play the past visits as if they came now:", replay)
    else:
        _suggest("Then send them the items, and play the visits:", replay)


def _suggest(purpose: str, *commands: list[str]) -> None:
    from coopzoom.cli.terminal import printable

    print(f"\n{purpose}\n")
    for command in commands:
        print(f"  coopzoom {printable(shlex.join(command))}")
