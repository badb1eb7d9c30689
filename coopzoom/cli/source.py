"""Turns a command's TABLE or MARKET, and the flags about its columns, into a market."""

from __future__ import annotations

import os
from pathlib import Path

from coopzoom.cli.terminal import Terminal
from loadgen.markets import MARKETS
from loadgen.markets.labelled import read_table
from loadgen.markets.logged import described, playable
from loadgen.markets.market import Market
from service.errors import InputError, listed
from service.evaluation import gather
from service.tables import Layout, is_log, read_log

SEED = 1


def load_market(
    source: str, layout: Layout, rows: int | None, nodes: int | None, terminal: Terminal, to_play: bool = True
) -> Market:
    """With `to_play` false, a log is only described, and needs no propensities."""
    if source in MARKETS and not os.path.isfile(source):
        if layout != Layout():
            raise InputError(f"{source} is a built-in market, and has no columns for flags to name. Give a table.")
        market = MARKETS[source](rows, nodes, SEED)
    elif not os.path.exists(source):
        raise InputError(f"{source}: no such file, and no such market. The built-in markets are {listed(MARKETS)}.")
    else:
        terminal.stage("Reading the table")
        if is_log(path := Path(source), layout):
            market = (playable if to_play else described)(gather(read_log(path, layout), rows))
        else:
            market = read_table(path, layout, rows)
    for note in market.notes:
        terminal.note(note)
    return market
