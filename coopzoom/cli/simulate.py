"""`coopzoom simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from coopzoom.cli import options as flag
from coopzoom.cli.signals import exit_on_signals

_MAX_SEEDS = 1000

Seeds = Annotated[
    int, typer.Option("--seeds", metavar="N", min=1, max=_MAX_SEEDS, help="Run the learners with seeds 1 to N.")
]
Delay = Annotated[
    int, typer.Option("--delay", metavar="ROWS", min=0, max=flag.MAX_ROWS, help="Learn each reward so many rows later.")
]
Solo = Annotated[bool, typer.Option("--solo", help="Call no peers. The oracle still does.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw the regret and, for two features, the partition.")
]


def simulate(
    source: flag.Source,
    algorithm: flag.SourceAlgorithm = None,
    nodes: flag.Nodes = None,
    commission: flag.Commission = None,
    bids: flag.Bids = False,
    share: flag.Share = None,
    rows: flag.Rows = None,
    seeds: Seeds = 1,
    delay: Delay = 0,
    solo: Solo = False,
    picture: Plot = None,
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
    """Run a network's learners in memory, with no HTTP or Redis."""
    exit_on_signals()
    from coopzoom.cli.catalogue_summary import print_pages
    from coopzoom.cli.source import load_to_simulate, network_for
    from coopzoom.cli.summary import print_result
    from coopzoom.cli.terminal import Terminal
    from learner_core.algorithms import warm_up
    from loadgen.markets.catalogue import Catalogue
    from loadgen.simulation import simulate as simulator
    from loadgen.simulation.pages import simulate_pages
    from loadgen.simulation.plot import check_plot, plot
    from loadgen.simulation.seeds import Runs
    from service.errors import InputError
    from service.tables import Layout

    if picture:
        check_plot(picture)
    runs = Runs(delay, solo)
    layout = Layout(label, reward_prefix, ignore, categories, decimal, item, reward, propensity)
    with Terminal() as terminal:
        market = load_to_simulate(source, layout, rows, nodes, terminal)
        if picture and (isinstance(market, Catalogue) or market.is_log):
            kind = "catalogue" if isinstance(market, Catalogue) else "log"
            raise InputError(f"--plot: {source} is a {kind}, which has no oracle to draw the regret against.")
        network, pages = network_for(market, algorithm, commission, nodes, bids, share, terminal), []
        terminal.stage("Loading the learner (the first run compiles it)")
        warm_up(network[0].settings.algorithm)
        for seed in range(1, seeds + 1):
            stage = "Simulating visitors" + f", seed {seed} of {seeds}" * (seeds > 1)
            if isinstance(market, Catalogue):
                terminal.stage(stage, len(market.visits))
                pages.append(simulate_pages(market, network, seed, terminal.progress, delay, solo))
            else:
                terminal.stage(stage, market.rows)
                runs.add(seed, found := simulator.simulate(market, network, seed, terminal.progress, delay, solo))
    if isinstance(market, Catalogue):
        print_pages(pages, market, network, as_json, delay=delay, solo=solo)
        return
    print_result(runs.mean(), market, network, as_json, runs)
    if picture:
        plot(picture, market, network, runs, found.learners[network[0].name])
