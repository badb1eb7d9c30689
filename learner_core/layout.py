"""Keeps one page to its rules while it is filled: pinned items, distinct values, and the slots that peers may have."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from learner_core.auction import Choices
from learner_core.conditions import values_of
from learner_core.field_index import Value
from learner_core.impression import Impression
from learner_core.offers import Offer
from learner_core.rules import Filter, Group, PageRules
from learner_core.setup import Candidates, Mask

Values = frozenset[Value]


class Layout:
    def __init__(self, rules: PageRules, count: int) -> None:
        self.warnings: dict[str, None] = {}
        self.pinned: dict[int, Impression] = {}
        """By slot, until they are placed."""
        self.taken: set[str] = set()
        """The own items that are on the page, or pinned."""
        self.peer_slots = count if rules.max_peer_slots is None else rules.max_peer_slots
        self._rules = rules
        self._count = count
        self._used: set[Value] = set()
        self._described: tuple[Choices, list[Values]] | None = None

    def pin(self, wanted: Filter, retrieve: Callable[[Filter], Candidates], shown: Callable[[], Impression]) -> None:
        """Pins come first, so no earlier slot takes their values."""
        if not (pins := self._rules.pins):
            return
        found = retrieve(Filter(only=Group(frozenset(pin.id for pin in pins))))
        places = {item.id: place for place, item in enumerate(found.items)}
        for slot, id in sorted(pins):
            problem: str | None = "it is not an own item that may be shown"
            if (place := places.get(id)) is not None:
                item = found.items[place]
                problem = self._why_unpinned(slot, id, item.tags, wanted)
            if problem or place is None:
                self.warnings[f"pin: {id[:100]!r} is skipped, as {problem}"] = None
                continue
            self.pinned[slot] = pinned = shown()
            pinned.item, pinned.price, pinned.memo = id, item.cost, found.memo(place) if found.memo else b""
            self.take_own(id)

    def admits(self, peer: str, offer: Offer) -> bool:
        for condition in self._rules.require:
            if (holds := condition.holds(offer.item.tags, offer.payload)) is None:
                problem = f"an item of {peer} lacks the field {(condition.name or '')[:100]!r}, so it was left out"
                self.warnings[f"{condition.label}: {problem}"] = None
            if not holds:
                return False
        return self._used.isdisjoint(self._offered(offer))

    def take_own(self, id: str) -> None:
        self.taken.add(id)
        self._used |= self._own([id])[0]

    def take_offer(self, offer: Offer) -> None:
        self.peer_slots -= 1
        self._used |= self._offered(offer)

    def narrow(self, choices: Choices, among: Mask) -> None:
        """Rules out the candidates that the page can no longer take."""
        if self.peer_slots <= 0:
            among[len(choices.candidates.items) :] = False
        if self._used:
            among[
                [place for place, values in enumerate(self._values(choices)) if not values.isdisjoint(self._used)]
            ] = False

    def rest(self, wanted: Filter) -> Filter | None:
        """For the own items that could still be added. None if the first retrieval cannot have missed any."""
        if not self._used:
            return None
        rest = wanted.without(self.taken)
        return Filter(rest.exclude, rest.only, self._rules.fields.select(self._rules.require, self._used))

    def unplaced(self) -> Iterator[Impression]:
        """The pins that a short page did not reach."""
        for slot in sorted(self.pinned):
            shown = self.pinned.pop(slot)
            self.warnings[f"pin: {shown.item[:100]!r} comes before slot {slot}, as too few items fill the page"] = None
            yield shown

    def _why_unpinned(self, slot: int, id: str, tags: Sequence[str], wanted: Filter) -> str | None:
        if slot >= self._count:
            return f"the page ends before slot {slot}"
        if id in self.taken:
            return "it is pinned to an earlier slot"
        for condition in self._rules.require:
            if not self._rules.fields.select((condition,)).has(id):
                return f"it breaks {condition.label}"
        if not wanted.allows(id, tags):
            return f"{self._rules.barred.get(id, 'exclude, only or viewing')} rules it out"
        return None if self._used.isdisjoint(self._own([id])[0]) else "it breaks distinct with an earlier pin"

    def _values(self, choices: Choices) -> list[Values]:
        """By place. A peer that has not offered anything yet has none."""
        if self._described is None or self._described[0] is not choices:
            own, bids = choices.candidates.items, choices.bids
            places = range(len(own), len(choices.candidates))
            theirs = [self._offered(bids[place]) if place in bids else frozenset() for place in places]
            self._described = choices, self._own([item.id for item in own]) + theirs
        return self._described[1]

    def _own(self, ids: Sequence[str]) -> list[Values]:
        found: list[Values] = [frozenset()] * len(ids)
        for name in self._rules.distinct:
            for place, values in enumerate(self._rules.fields.values(ids, name)):
                found[place] = found[place].union((name, value) for value in values)
        return found

    def _offered(self, offer: Offer) -> Values:
        return frozenset((name, value) for name in self._rules.distinct for value in values_of(offer.payload, name))
