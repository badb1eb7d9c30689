"""Plays a market or a catalogue against running nodes, and prints the result."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import uvloop

from coopzoom.cli.catalogue_summary import print_pages
from coopzoom.cli.summary import print_result
from coopzoom.cli.terminal import Terminal
from loadgen.markets.catalogue import Catalogue
from loadgen.markets.market import Market
from loadgen.traffic.replay import RunningNode, replay
from loadgen.traffic.replay.pages import replay_pages
from loadgen.traffic.replay.waiting import READY_S


def play(
    market: Market | Catalogue,
    endpoints: Sequence[RunningNode],
    as_json: bool,
    ready_s: float = READY_S,
    check: Callable[[], None] = lambda: None,
) -> int:
    """Returns the number of errors."""
    network = [endpoint.setup for endpoint in endpoints]
    if isinstance(market, Catalogue):
        catalogue = market.among([node.name for node in network])
        with Terminal() as terminal:
            score = uvloop.run(replay_pages(catalogue, endpoints, terminal, ready_s, check))
        print_pages([score], catalogue, network, as_json)
        return score.errors.total()
    with Terminal() as terminal:
        result = uvloop.run(replay(market, endpoints, terminal, ready_s, check))
    print_result(result, market, network, as_json)
    return result.errors.total()
