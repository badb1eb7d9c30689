"""A request's `exclude` and `only` lists, and the part of them that concerns one node's items."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from learner_core.setup import Mask, Setup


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

    def allows(self, id: str, tags: Iterable[str]) -> bool:
        return not self.exclude.holds(id, tags) and (self.only is None or self.only.holds(id, tags))

    def allows_nothing(self) -> bool:
        return self.only is not None and not self.only

    def blocking(self, tags: Sequence[str]) -> Filter:
        return Filter(Group(self.exclude.ids, self.exclude.tags.union(tags)), self.only) if tags else self

    def items(self, setup: Setup) -> Mask:
        """The setup's own items that pass. The result may be shared: copy it before changing it."""
        if not self.exclude and self.only is None:
            return setup.own
        among = setup.own.copy()
        among[: len(setup.items)] = [self.allows(item.id, item.tags) for item in setup.items]
        return among


ANYTHING = Filter()
NOTHING = Filter(only=Group())


class Rules:
    """Reads each list once, so that the work grows with selectors plus peers, and not with their product."""

    def __init__(self, exclude: Iterable[Selector] = (), only: Iterable[Selector] | None = None) -> None:
        self._exclude = _ByNode(exclude)
        self._only = None if only is None else _ByNode(only)

    def for_node(self, node: str) -> Filter:
        if node in self._exclude.whole:
            return NOTHING
        only = None if self._only is None or node in self._only.whole else self._only.group(node)
        return Filter(self._exclude.group(node), only)

    def choices(self, setup: Setup) -> Mask:
        among = self.for_node(setup.name).items(setup).copy()
        among[len(setup.items) :] = [not self.for_node(peer.name).allows_nothing() for peer in setup.peers]
        return among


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
