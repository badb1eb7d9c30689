"""`coopzoom demo`."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopzoom.cli import options as flag
from coopzoom.cli.signals import exit_on_signals
from service.runtime.signals import ignore_signals

if TYPE_CHECKING:
    from coopzoom.cli.terminal import Terminal
    from learner_core.setup import Setup
    from loadgen.markets.catalogue import Catalogue
    from loadgen.markets.market import Market
    from loadgen.traffic.replay import RunningNode
    from loadgen.traffic.sandbox import Sandbox

_READY_S = 180.0  # generous: a node that cannot start exits, and that is noticed at once
_VISITORS_PER_S = 20.0  # enough to move a dashboard, at a few percent of a core
_FEEDBACK_DELAY_S = 1.0
_POLL_S = 0.2


def demo(
    source: Annotated[str, typer.Argument(metavar="[SOURCE]", help=flag.SOURCE_HELP)] = "shops",
    algorithm: flag.SourceAlgorithm = None,
    nodes: flag.Nodes = None,
    commission: flag.Commission = None,
    bids: flag.Bids = False,
    share: flag.Share = None,
    holdout: flag.Holdout = None,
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
    """Start a throw-away network and send it visitors.

    On a terminal the nodes stay up, with visitors, until Ctrl-C. Otherwise, or with --json, it stops them and exits,
    and has no holdout unless you give one."""
    exit_on_signals()
    from coopzoom.cli.network import with_holdout
    from coopzoom.cli.play import play
    from coopzoom.cli.source import load_source, network_for
    from coopzoom.cli.terminal import Terminal
    from loadgen.traffic.sandbox import Sandbox
    from service.tables import Layout

    stays_up = sys.stdout.isatty() and not as_json
    if holdout is None:  # it is for the dashboards, and only lowers the figures of a run that nobody watches
        holdout = flag.HOLDOUT if stays_up else 0.0
    sandbox = Sandbox()
    exit_on_signals(sandbox.close)
    try:
        with Terminal() as terminal:
            layout = Layout(label, reward_prefix, ignore, categories, decimal, item, reward, propensity)
            market = load_source(source, layout, rows, nodes, terminal)
            network = network_for(market, algorithm, commission, nodes, bids, share, terminal)
            endpoints = _start(sandbox, market, with_holdout(network, holdout), terminal)
        errors = play(market, endpoints, as_json, _READY_S, sandbox.check)
        if stays_up:
            exit_on_signals(sandbox.close, status=1 if errors else 0)
            _print_next_steps(market, endpoints, sandbox.folder)
            _keep_visiting(market, endpoints, sandbox)
    finally:
        ignore_signals()
        sandbox.close()
    if errors:
        raise typer.Exit(1)


def _start(
    sandbox: Sandbox, market: Market | Catalogue, network: Sequence[Setup], terminal: Terminal
) -> list[RunningNode]:
    from coopzoom.cli.config_text import REPLAY
    from coopzoom.cli.network import read_network, write_network
    from learner_core.algorithms import warm_up
    from loadgen.traffic.sandbox import free_port
    from service.store.private.server import find_server

    # Find Redis and compile the learner once here, rather than in every node at the same time.
    terminal.stage("Finding Redis")
    find_server()
    terminal.stage("Loading the learner (the first run compiles it)")
    warm_up(network[0].settings.algorithm)
    write_network(sandbox.folder, network, market, [free_port() for _ in network], REPLAY)
    for node in network:
        sandbox.start(node.name)
    return read_network(sandbox.folder)


def _keep_visiting(market: Market | Catalogue, endpoints: Sequence[RunningNode], sandbox: Sandbox) -> None:
    """Sends visitors until a signal ends the process. A node that stops gets them again once it is back."""
    import uvloop

    from loadgen.markets.catalogue import Catalogue
    from loadgen.traffic.replay.pages import keep_shopping

    def watch() -> None:
        for name in sandbox.exited():
            again = shlex.join([sys.executable, "-m", "coopzoom", "serve", str(sandbox.folder / f"{name}.toml")])
            print(f"\n{sandbox.describe_exit(name)}\n\nThe demo goes on. To start it again:\n\n  {again}", flush=True)

    if isinstance(market, Catalogue):
        uvloop.run(keep_shopping(market, endpoints, _VISITORS_PER_S, watch))
    else:
        uvloop.run(_keep_loading(market, endpoints, watch))


async def _keep_loading(market: Market, endpoints: Sequence[RunningNode], watch: Callable[[], None]) -> None:
    """Each node has a load of its own, as a load does not begin until all of its nodes answer."""
    import asyncio

    from loadgen.traffic.load import Pace, load
    from service.errors import InputError
    from service.runtime.progress import NoProgress

    pace = Pace(_VISITORS_PER_S / len(endpoints), math.inf, _FEEDBACK_DELAY_S)

    async def visit(endpoint: RunningNode) -> None:
        while True:
            with contextlib.suppress(InputError):  # the node is not back yet
                await load(market, [endpoint], pace, NoProgress(), lambda: False)
            await asyncio.sleep(_POLL_S)

    async def keep_watching() -> None:
        while True:
            watch()
            await asyncio.sleep(_POLL_S)

    await asyncio.gather(keep_watching(), *map(visit, endpoints))


def _print_next_steps(market: Market | Catalogue, endpoints: Sequence[RunningNode], folder: Path) -> None:
    first, width = endpoints[0], max(len(endpoint.setup.name) for endpoint in endpoints)
    print(f"\nThe nodes are still up, and {_VISITORS_PER_S:g} visitors a second keep coming. Watch each dashboard:\n")
    for endpoint in endpoints:
        print(f"  {endpoint.setup.name:{width}}  {endpoint.url}/")
    print(f"\nTheir configs and logs are in {folder}")
    print(f"\nFrom another terminal, ask {first.setup.name} what to show a visitor:\n")
    header, data = "'Content-Type: application/json'", shlex.quote(json.dumps(_example_request(market)))
    print(f"  curl {first.url}/v1/recommend -H {header} -d {data}")
    print("\nCtrl-C stops the nodes and removes their files.", flush=True)


def _example_request(market: Market | Catalogue) -> dict[str, object]:
    from loadgen.markets.catalogue import Catalogue

    if isinstance(market, Catalogue):
        taken = (id for turn in market.turns() for node, id, _ in turn.taken if node == market.nodes[0])
        return {"visitor": "me", "viewing": list(itertools.islice(taken, 1)), "count": 3}
    context = market.example or next(market.contexts())
    return {"context": {name: int(v) if isinstance(v, float) and v.is_integer() else v for name, v in context.items()}}
