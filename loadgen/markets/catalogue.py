"""A catalogue: items with features, and visitors who come back. It is read from a shop's two files, or generated."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from learner_core.context import Context
from learner_core.paper.practical import features_for, settings_for
from learner_core.setup import MAX_CATALOGUE, Algorithm, Feature, Indexes, ItemFeature, Peer, Setup
from learner_core.visit import Kind
from loadgen.markets.visits import EXCLUDED, PAGE, Visits
from service.errors import InputError
from service.tables.feed import FeedItem

REVENUE_SHARE = 0.05
"""A flat commission would end cooperation: on a page of a catalogue, a slot earns only a few hundredths."""


class Turn(NamedTuple):
    """One visit, ready to play. Each item comes after the name of the node that owns it."""

    visitor: int
    home: str
    """The node that is asked for the page."""
    context: Context
    excluded: tuple[tuple[str, str], ...]
    taken: list[tuple[str, str, Kind]]

    def rewards(self, shown: Sequence[tuple[str, str]]) -> list[float]:
        wanted = {(node, id) for node, id, _ in self.taken}.difference(self.excluded)
        return [float(item in wanted) for item in shown]


@dataclass(frozen=True)
class Catalogue:
    name: str
    items: Sequence[FeedItem]
    item_features: tuple[ItemFeature, ...]
    visits: Visits
    notes: tuple[str, ...] = ()
    nodes: tuple[str, ...] = ("node-1",)
    """Sorted. Visitor v asks node v mod n for pages, and each interaction goes to the node that owns its item."""
    owners: Sequence[int] = ()
    """Each item's place in `nodes`, where the catalogue itself says who owns what."""
    features: tuple[Feature, ...] = ()
    contexts: Sequence[Context] = ()
    """For each visitor, where there are features."""

    @cached_property
    def owner(self) -> Indexes:
        """Dealt by a hash of the id, an item stays with its node when the feed changes."""
        return np.array(self.owners or [zlib.crc32(item.id.encode()) % len(self.nodes) for item in self.items])

    def items_of(self, node: str) -> list[FeedItem]:
        return [self.items[place] for place in np.flatnonzero(self.owner == self.nodes.index(node)).tolist()]

    def among(self, nodes: Sequence[str]) -> Catalogue:
        names = tuple(sorted(nodes))
        return self if names == self.nodes else replace(self, nodes=names, owners=())

    def turns(self) -> Iterator[Turn]:
        named = [(self.nodes[owner], item.id) for owner, item in zip(self.owner.tolist(), self.items, strict=True)]
        visits, latest = self.visits, dict[int, tuple[tuple[str, str], ...]]()
        for visit, visitor in enumerate(visits.visitor.tolist()):
            span = slice(visits.start.item(visit), visits.start.item(visit + 1))
            items, excluded = [named[item] for item in visits.item[span].tolist()], latest.get(visitor, ())
            latest[visitor] = (*excluded, *items)[-EXCLUDED:]
            taken = [(*item, kind) for item, kind in zip(items, visits.kind[span], strict=True)]
            context = self.contexts[visitor] if self.contexts else {}
            yield Turn(visitor, self.nodes[visitor % len(self.nodes)], context, excluded, taken)


def deal_catalogue(
    catalogue: Catalogue, algorithm: Algorithm, commission: float | None = None, share_viewed: bool = False
) -> list[Setup]:
    """The nodes' setups, in which peers bid for whole pages. They list no items, as those come from a feed."""
    settings = settings_for(algorithm, len(catalogue.features), len(catalogue.visits), 1.0)
    if settings.needs_ranges:
        settings = replace(settings, max_peer_items=int(np.bincount(catalogue.owner).max()))
    features = features_for(algorithm, catalogue.features)
    terms = Peer("", commission or 0.0, REVENUE_SHARE)
    if not settings.needs_ranges:
        terms = replace(terms, bids=True, max_slots=PAGE)
    if share_viewed and algorithm == "dcza-rank":
        terms = replace(terms, share_viewed=tuple(feature.name for feature in catalogue.item_features))
    peers = [replace(terms, name=name) for name in catalogue.nodes]
    network = [
        Setup(name, features, (), tuple(p for p in peers if p.name != name), settings, catalogue.item_features)
        for name in catalogue.nodes
    ]
    check_sizes(catalogue, network)
    return network


def check_sizes(catalogue: Catalogue, network: Sequence[Setup]) -> None:
    for node in network:
        if (count := len(catalogue.items_of(node.name))) > node.settings.max_items:
            raise InputError(
                f"{catalogue.name} gives {node.name} {count:,} items, and {node.settings.algorithm} takes at most "
                f"{node.settings.max_items:,}. Use the algorithm dcza-rank, which takes {MAX_CATALOGUE:,} a node."
            )
