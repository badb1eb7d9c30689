"""Turns a command's SOURCE, and the flags about its columns, into a market or a catalogue."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from coopzoom.cli.options import Algorithm, Shared
from coopzoom.cli.terminal import Terminal
from learner_core.setup import Setup
from loadgen.markets import MARKETS, mall, sales
from loadgen.markets.catalogue import Catalogue, deal_catalogue
from loadgen.markets.deal import deal, node_names
from loadgen.markets.folder import holds_catalogue, read_folder
from loadgen.markets.labelled import read_table
from loadgen.markets.logged import described, playable
from loadgen.markets.market import Market
from service.errors import InputError, listed
from service.evaluation import gather
from service.tables import Layout, is_log, read_log

SEED = 1


def load_source(
    source: str, layout: Layout, rows: int | None, nodes: int | None, terminal: Terminal, to_play: bool = True
) -> Market | Catalogue:
    if not _is_catalogue(source):
        return load_market(source, layout, rows, nodes, terminal, to_play)
    if source == mall.NAME and not holds_catalogue(Path(source)):
        _refuse_flags(source, layout)
        catalogue = mall.mall(rows, SEED)
    elif flags := replace(layout, ignore=None, decimal=None).flags():
        raise InputError(f"{flags[0]} is for a table. A folder takes only --ignore and --decimal, for its items.")
    else:
        catalogue = read_folder(Path(source), layout, rows, terminal)
    for note in catalogue.notes:
        terminal.note(note)
    return catalogue.among(node_names(nodes)) if nodes and nodes != len(catalogue.nodes) else catalogue


def load_to_simulate(
    source: str, layout: Layout, rows: int | None, nodes: int | None, terminal: Terminal
) -> Market | Catalogue:
    if source != sales.NAME or os.path.isfile(source) or holds_catalogue(Path(source)):
        return load_source(source, layout, rows, nodes, terminal)
    _refuse_flags(source, layout)
    return sales.sales(rows, nodes, SEED)


def network_for(
    market: Market | Catalogue,
    algorithm: Algorithm | None,
    commission: float | None,
    nodes: int | None,
    bids: bool,
    share: Shared | None,
    terminal: Terminal,
) -> list[Setup]:
    if algorithm in (Algorithm.DCZA, Algorithm.CLUP) and bids:
        terminal.note(f"--bids: {algorithm} is the paper's, and asks for no bids. Its peers are called as usual.")
        bids = False
    if not isinstance(market, Catalogue):
        if share is Shared.VIEWED:
            raise InputError(f"--share viewed: {market.name} is no catalogue, so its visitors have viewed nothing.")
        return deal(market, algorithm.value if algorithm else "dcza-plus", commission, nodes, bids)
    if share is Shared.VIEWED and algorithm not in (None, Algorithm.DCZA_RANK):
        raise InputError(f"--share viewed: only dcza-rank knows what a visitor viewed, and {algorithm} does not.")
    return deal_catalogue(market, algorithm.value if algorithm else "dcza-rank", commission, share is Shared.VIEWED)


def load_market(
    source: str, layout: Layout, rows: int | None, nodes: int | None, terminal: Terminal, to_play: bool = True
) -> Market:
    """With `to_play` false, a log is only described, and needs no propensities."""
    if _is_catalogue(source):
        raise InputError(f"{source} is a folder or a catalogue. Give a table, or play it with: coopzoom replay")
    if source in MARKETS and not os.path.isfile(source):
        _refuse_flags(source, layout)
        market = MARKETS[source](rows, nodes, SEED)
    elif source == sales.NAME and not os.path.exists(source):
        raise InputError(f"{source}: no such file. The market of that name runs only in: coopzoom simulate {source}")
    elif not os.path.exists(source):
        markets = listed([*MARKETS, mall.NAME], len(MARKETS) + 1)
        raise InputError(f"{source}: no such file, and no such market. The built-in markets are {markets}.")
    else:
        terminal.stage("Reading the table")
        if is_log(path := Path(source), layout):
            market = (playable if to_play else described)(gather(read_log(path, layout), rows))
        else:
            market = read_table(path, layout, rows)
    for note in market.notes:
        terminal.note(note)
    return market


def _is_catalogue(source: str) -> bool:
    """A folder named after a market, as a network's often is, hides that market only if it holds a catalogue."""
    if source in MARKETS:
        return holds_catalogue(Path(source))
    return os.path.isdir(source) or (source == mall.NAME and not os.path.isfile(source))


def _refuse_flags(source: str, layout: Layout) -> None:
    if layout != Layout():
        raise InputError(f"{source} is a built-in market, and has no columns for flags to name. Give a table.")
