"""The markets and tables that the learning benchmark plays."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from loadgen.bench.learning.trials import oracle_share
from loadgen.bench.results import SourceResults
from loadgen.markets import MARKETS
from loadgen.markets.deal import deal
from loadgen.markets.labelled import read_table
from loadgen.markets.market import Market
from loadgen.markets.synthetic import RECIPES
from loadgen.simulation.score import Scorecard
from service.errors import InputError, listed

_MARKET_SEED = 1
_TABLE = re.compile(r"(.+)\.(csv|tsv|jsonl|parquet)(\.gz)?", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    name: str
    path: Path | None
    """None for a market."""
    rows: int | None

    def load(self) -> Market:
        if self.path:
            return read_table(self.path, rows=self.rows)
        return MARKETS[self.name](self.rows, None, _MARKET_SEED)

    def play(self, learner: str, variant: str) -> float:
        return oracle_share(self.load(), learner, variant)


def find_sources(
    folder: Path | None, wanted: Collection[str], rows: int | None, note: Callable[[str], None]
) -> dict[Source, SourceResults]:
    """All, unless some are wanted. A table that cannot be played is left out with a note, unless it is wanted."""
    paths: dict[str, Path | None] = {recipe.name: None for recipe in RECIPES}
    for name, table in _tables(folder) if folder else ():
        if name in paths:
            raise InputError(f"{table}: a market or another table is named {name!r} too. Rename the file.")
        paths[name] = table
    if unknown := [name for name in wanted if name not in paths]:
        raise InputError(f"--source: there is no {listed(unknown)}. There are {listed(paths, 30)}.")
    found = {}
    for source in (Source(name, path, rows) for name, path in paths.items() if not wanted or name in wanted):
        try:
            found[source] = _entry(source)
        except InputError as error:
            if wanted:
                raise
            note(f"Left out: {error}")
    return found


def _tables(folder: Path) -> list[tuple[str, Path]]:
    try:
        tables = [(match[1], path) for path in sorted(folder.iterdir()) if (match := _TABLE.fullmatch(path.name))]
    except OSError as error:
        raise InputError(f"--tables: cannot list {folder}: {error.strerror}.") from None
    if not tables:
        raise InputError(f"--tables: {folder} holds no .csv, .tsv, .jsonl or .parquet file.")
    return tables


def _entry(source: Source) -> SourceResults:
    market = source.load()
    alone = Scorecard(market, deal(market, "dcza-plus")).score().alone_share
    if alone is None:
        raise InputError(f"{market.name}: the oracle earns nothing, so there is no share of it to compare.")
    return SourceResults("table" if source.path else "market", not market.scored_from, market.rows, alone)
