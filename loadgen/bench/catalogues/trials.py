"""The catalogues that the benchmark plays, and each recommender's settings."""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from loadgen.bench.catalogues.als import als
from loadgen.bench.catalogues.baselines import Stream, buy_again, neighbours
from loadgen.bench.results import SourceResults
from loadgen.markets.catalogue import Catalogue, deal_catalogue
from loadgen.markets.folder import holds_catalogue, read_folder
from loadgen.simulation.best_sellers import HALF_LIVES, best_sellers
from loadgen.simulation.pages import simulate_pages
from service.errors import InputError, listed

OURS = "dcza-rank"
_HALF_LIVES = {f"half-life {life}": life for life in HALF_LIVES}
_NEIGHBOURS = {"damped": (20_000, 0.3, 0.8), "damped, long memory": (20_000, 0.3, 0.95), "trending": (500, 0.0, 0.8)}
_WHOLE_PAST = {"latest items": False, "whole past": True}
VARIANTS: dict[str, Collection[str]] = {
    "best-sellers": _HALF_LIVES,
    "buy-again": ("default",),
    "neighbours": _NEIGHBOURS,
    "als": _WHOLE_PAST,
    OURS: ("seed 1",),
}
"""A baseline counts with its best setting on each catalogue. Ours has its defaults on all."""


@dataclass(frozen=True)
class Folder:
    name: str
    path: Path
    rows: int | None

    def play(self, learner: str, variant: str) -> float:
        """The precision, in percent."""
        catalogue = _load(self)
        if learner == "best-sellers":
            return best_sellers(catalogue, _HALF_LIVES[variant])
        if learner == OURS:
            hits = simulate_pages(catalogue, deal_catalogue(catalogue, "dcza-rank")).hits
        elif learner == "buy-again":
            hits = buy_again(Stream.of(catalogue))
        elif learner == "neighbours":
            hits = neighbours(Stream.of(catalogue), *_NEIGHBOURS[variant])
        else:
            hits = als(Stream.of(catalogue), catalogue.visits.by, _WHOLE_PAST[variant])
        return catalogue.visits.precision(hits)


def find_folders(directory: Path, wanted: Collection[str], rows: int | None) -> dict[Folder, SourceResults]:
    """All in the directory, unless some are wanted."""
    try:
        paths = {path.name: path for path in sorted(directory.iterdir()) if holds_catalogue(path)}
    except OSError as error:
        raise InputError(f"{directory}: cannot list it: {error.strerror}.") from None
    if not paths:
        raise InputError(f"{directory} holds no folder with items.* and interactions.* files. Name the one above them.")
    if unknown := [name for name in wanted if name not in paths]:
        raise InputError(f"--source: there is no {listed(unknown)}. There are {listed(paths, 30)}.")
    folders = [Folder(name, path, rows) for name, path in paths.items() if not wanted or name in wanted]
    return {folder: _entry(_load(folder)) for folder in folders}


def _entry(catalogue: Catalogue) -> SourceResults:
    return SourceResults("catalogue", True, len(catalogue.visits), items=len(catalogue.items))


@functools.lru_cache(8)
def _load(folder: Folder) -> Catalogue:
    return read_folder(folder.path, rows=folder.rows)
