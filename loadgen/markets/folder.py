"""Reads a catalogue from a folder that holds `items.*` and `interactions.*`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from learner_core.visit import Kind
from loadgen.markets.catalogue import Catalogue
from loadgen.markets.visits import group_visits
from service.errors import InputError, listed
from service.runtime.progress import NoProgress, Progress
from service.tables import Layout, read_feed
from service.tables.interactions import read_interactions
from service.tables.item_features import find_item_features

ITEMS, INTERACTIONS = "items", "interactions"
_PROGRESS_ROWS = 4096


def holds_catalogue(folder: Path) -> bool:
    """True also if one of the two files is missing, so that reading it says which."""
    return folder.is_dir() and any(_named(folder, stem) for stem in (ITEMS, INTERACTIONS))


def find_file(folder: Path, stem: str) -> Path:
    found = _named(folder, stem)
    if not found:
        raise InputError(f"{folder} has no {stem}.* file. A catalogue's folder holds {ITEMS}.* and {INTERACTIONS}.*")
    if len(found) > 1:
        raise InputError(f"{folder}: the {stem} could be any of {listed(path.name for path in found)}. Keep one.")
    return found[0]


def read_folder(
    folder: Path, layout: Layout | None = None, rows: int | None = None, watcher: Progress | None = None
) -> Catalogue:
    """`layout` is of the items' file. With `rows`, only so many visits are played."""
    watcher = watcher or NoProgress()
    items_file, interactions_file = find_file(folder, ITEMS), find_file(folder, INTERACTIONS)
    watcher.stage("Reading the items")
    feed = read_feed(items_file, layout)
    place = {id: place for place, item in enumerate(feed.items) for id in (item.id, *item.variants)}
    watcher.stage("Reading the interactions")
    table, unknown = read_interactions(interactions_file, features=()), Counter[str]()

    def known() -> Iterator[tuple[str, float, int, Kind]]:
        for done, row in enumerate(table):
            if done % _PROGRESS_ROWS == 0:
                watcher.progress(done)
            if row.item in place:
                yield row.visitor, row.time or 0.0, place[row.item], row.kind
            else:
                unknown[row.item] += 1

    watcher.stage("Grouping them into visits", table.rows)
    visits, notes = group_visits(known()), [*feed.notes, *table.notes]
    if not visits:
        raise InputError(
            f"No row of {interactions_file} names an item of {items_file.name}. "
            f"It has {listed(unknown) or 'none'}, and the items are {listed(place) or 'none'}."
        )
    if unknown:
        notes.append(
            f"{unknown.total():,} of {table.rows:,} interactions are left out, "
            f"as {items_file.name} lacks their items: {listed(unknown)}."
        )
    if hidden := sum(not item.available for item in feed.items):
        notes.append(f"Items that are not available, and so are never shown: {hidden:,}.")
    if costly := [item.id for item in feed.items if item.cost >= 1]:
        notes.append(
            f"A hit earns 1, so {listed(costly)} can only lose: the column 'cost' is what one showing costs. "
            "If it holds the cost of the goods, leave it out with --ignore cost."
        )
    if rows and rows > len(visits):
        notes.append(f"There are only {len(visits):,} visits; each is played once.")
    catalogue = Catalogue(str(folder), feed.items, tuple(find_item_features(feed.items)), visits, tuple(notes))
    return replace(catalogue, visits=visits.first(rows)) if rows else catalogue


def _named(folder: Path, stem: str) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.name.casefold().startswith(f"{stem}."))
    except OSError as error:
        raise InputError(f"{folder}: cannot list it: {error.strerror}.") from None
