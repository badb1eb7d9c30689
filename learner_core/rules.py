"""A request's rules, and the part of them that concerns one node's items."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from learner_core.conditions import Condition
from learner_core.field_index import FieldIndex, Selection
from learner_core.setup import Candidates, Item, Peer, Setup


@dataclass(frozen=True, slots=True)
class Selector:
    """One item (`node` and `id`), all of a node's items (`node`), or all items with a tag (`tag`)."""

    node: str | None = None
    id: str | None = None
    tag: str | None = None


@dataclass(frozen=True, slots=True)
class Group:
    """The items of one node that have one of these ids or tags."""

    ids: frozenset[str] = frozenset()
    tags: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.ids or self.tags)

    def holds(self, id: str, tags: Iterable[str]) -> bool:
        return id in self.ids or not self.tags.isdisjoint(tags)


@dataclass(frozen=True, slots=True)
class Filter:
    exclude: Group = Group()
    only: Group | None = None
    among: Selection | None = None
    """For own items: those whose fields pass."""

    def allows(self, id: str, tags: Iterable[str]) -> bool:
        if self.among is not None and not self.among.has(id):
            return False
        return not self.exclude.holds(id, tags) and (self.only is None or self.only.holds(id, tags))

    def allows_nothing(self) -> bool:
        return self.only is not None and not self.only

    def blocking(self, tags: Sequence[str]) -> Filter:
        return replace(self, exclude=Group(self.exclude.ids, self.exclude.tags.union(tags))) if tags else self

    def items(self, setup: Setup) -> Sequence[Item]:
        """The setup's items that pass, in its order. Where `only` lists ids, no other item is looked at."""
        items: Sequence[Item] = setup.items
        if self.only is not None and not self.only.tags:
            places = setup.item_choice
            items = [items[place] for place in sorted(places[id] for id in self.only.ids if id in places)]
        elif not self.exclude and self.only is None and self.among is None:
            return items
        return [item for item in items if self.allows(item.id, item.tags)]

    def without(self, ids: Collection[str]) -> Filter:
        return replace(self, exclude=Group(self.exclude.ids.union(ids), self.exclude.tags)) if ids else self

    def listed(self, setup: Setup) -> Candidates:
        """Retrieval for a short list: all of the setup's items that pass."""
        items = self.items(setup)
        return setup.own_candidates if items is setup.items else Candidates.of(items)


ANYTHING = Filter()
NOTHING = Filter(only=Group())


class Pin(NamedTuple):
    slot: int
    id: str


@dataclass(slots=True)
class PageRules:
    """What the whole page must keep to. The columns of `fields` that they need are current."""

    node: str
    fields: FieldIndex
    require: tuple[Condition, ...] = ()
    distinct: Sequence[str] = ()
    pins: Sequence[Pin] = ()
    max_peer_slots: int | None = None
    barred: Mapping[str, str] = field(default_factory=dict)
    """Which rule excluded an own item, for a warning."""

    def narrowed(self, node: str, wanted: Filter) -> Filter:
        """A peer is told of a required tag. Its items' fields are checked when they come."""
        if node == self.node:
            return replace(wanted, among=self.fields.select(self.require)) if self.require else wanted
        if self.max_peer_slots == 0:
            return NOTHING
        tags = next((condition.values for condition in self.require if condition.name is None), None)
        return replace(wanted, only=Group(tags=tags)) if tags and wanted.only is None else wanted


class Rules:
    """Reads each list once, so that the work grows with selectors plus peers, and not with their product."""

    def __init__(
        self, exclude: Iterable[Selector] = (), only: Iterable[Selector] | None = None, page: PageRules | None = None
    ) -> None:
        self.page = page
        self._exclude = _ByNode(exclude)
        self._only = None if only is None else _ByNode(only)

    def for_node(self, node: str) -> Filter:
        if node in self._exclude.whole:
            return NOTHING
        only = None if self._only is None or node in self._only.whole else self._only.group(node)
        wanted = Filter(self._exclude.group(node), only)
        return self.page.narrowed(node, wanted) if self.page else wanted

    def peers(self, setup: Setup) -> list[Peer]:
        """Those that could have an item that passes."""
        return [peer for peer in setup.peers if not self.for_node(peer.name).allows_nothing()]

    def candidates(self, setup: Setup) -> Candidates:
        return self.for_node(setup.name).listed(setup).with_peers(self.peers(setup))


class _ByNode:
    def __init__(self, selectors: Iterable[Selector]) -> None:
        self.whole: set[str | None] = set()
        ids: defaultdict[str | None, set[str]] = defaultdict(set)
        tags = set()
        for selector in selectors:
            if selector.tag is not None:
                tags.add(selector.tag)
            elif selector.id is not None:
                ids[selector.node].add(selector.id)
            else:
                self.whole.add(selector.node)
        self._ids = {node: frozenset(named) for node, named in ids.items()}
        self._tags = frozenset(tags)

    def group(self, node: str) -> Group:
        return Group(self._ids.get(node, frozenset()), self._tags)
