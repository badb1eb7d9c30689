"""A node's items, and the rules by which log entries change them. It needs no learner.

A change is first planned, which requests see nothing of, and then made at once. Long work is a generator that yields
wherever its caller may pause.
"""

from __future__ import annotations

from array import array
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Mapping, MutableMapping, MutableSequence, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec import structs

from learner_core.conditions import Payload
from learner_core.large import LargeDict, LargeList, untracked
from learner_core.setup import MAX_ITEMS, ItemFeature
from service.learning.checkpoint_format import ModelState
from service.learning.steps import Steps, finish
from service.learning.stored_items import stored, with_features
from service.store.item_records import Change, Configured, ItemsChanged, ItemsEdited, StoredItem

NO_PAYLOAD = b"{}"
REMEMBERED = 10_000
"""How many removed items keep their payloads, for the requests that had chosen them."""
IN_PLACE = 1000
"""A larger change is made on a copy, so that it can pause."""


class _FeedParts(LargeList[ItemsEdited]):
    __slots__ = ()
    few = 8  # each holds hundreds of items


@dataclass
class Plan:
    put: MutableMapping[str, StoredItem] = field(default_factory=LargeDict)
    removed: MutableMapping[str, StoredItem] = field(default_factory=LargeDict)
    paused: dict[str, bool] = field(default_factory=dict)
    file: Configured | None = None
    listed: dict[str, StoredItem] = field(default_factory=dict)
    """All the items of `file`."""
    unused: MutableSequence[int] = field(default_factory=lambda: array("Q"))
    """The keys of payloads that no item will have."""


class Catalogue(Mapping[str, StoredItem]):
    """The config file's items, then those that were added while the node ran. The file wins an id that both have."""

    def __init__(self, state: ModelState) -> None:
        self.payloads = LargeDict[int, bytes]()
        """By key. Whoever follows the log adds an entry's payloads before it applies the entry."""
        self._state = state
        self._listed = _listed(state.file) if state.file else {}
        self._all: list[StoredItem] | None = None
        self._changes = 0
        self._variants = LargeDict((variant, item.id) for item in self._items() for variant in item.variants)
        state.feed = _FeedParts(state.feed)
        self._removed: OrderedDict[str, bytes] = OrderedDict()

    def __getitem__(self, id: str) -> StoredItem:
        return self._listed.get(id) or self._state.added[id]

    def __contains__(self, id: Any) -> bool:
        return id in self._listed or self._state.added.get(id) is not None

    def __iter__(self) -> Iterator[str]:
        yield from self._listed
        yield from self._state.added

    def __len__(self) -> int:
        return len(self._listed) + len(self._state.added)

    @property
    def limit(self) -> int:
        return self._state.file.settings.max_items if self._state.file else MAX_ITEMS

    @property
    def item_features(self) -> tuple[ItemFeature, ...]:
        return self._state.file.item_features if self._state.file else ()

    def all(self) -> Steps[list[StoredItem]]:
        """By rising `serial`. All callers share the list until the items change, and it never changes."""
        if self._all is not None:
            return self._all
        items, added, changes = LargeList(self._listed.values()), self._state.added, self._changes
        for part in added.parts():
            items += part.values()
            yield
        if changes == self._changes:
            self._all = items
        return items

    def count_besides(self, listed: Collection[str]) -> int:
        """How many items there would be besides those of a config that lists these."""
        return len(self._state.added) - sum(id in self._state.added for id in listed)

    def in_file(self, id: str) -> bool:
        return id in self._listed

    def is_paused(self, id: str) -> bool:
        return id in self._state.paused

    def item_id(self, id: str) -> str | None:
        return id if id in self else self._variants.get(id)

    def payload(self, id: str) -> bytes | None:
        item = self._listed.get(id) or self._state.added.get(id)
        return self.payload_of(item) if item else self._removed.get(id)

    def payload_of(self, item: StoredItem) -> bytes:
        return item.payload if isinstance(item.payload, bytes) else self.payloads.get(item.payload, NO_PAYLOAD)

    def tags_and_payload(self, id: str, plan: Plan | None = None) -> tuple[Sequence[str], Payload]:
        item = plan.put[id] if plan else self.get(id)
        return (item.tags, msgspec.json.decode(self.payload_of(item))) if item else ((), {})

    def payload_keys(self) -> Iterator[int]:
        """Also those of a feed that is being loaded."""
        yield from keys_of(self._items())
        for part in self._state.feed:
            yield from keys_of(part.put)

    def take(self, change: Change) -> None:
        """For a reader that has no learner and need not pause."""
        finish(self.make(finish(self.plan(change))))

    def plan(self, change: Change) -> Steps[Plan]:
        """For a config it changes nothing. A feed's part is noted, and plans nothing unless it is the last."""
        if isinstance(change, Configured):
            return (yield from self._plan_config(change))
        if isinstance(change, ItemsChanged):
            return self._plan_first_release(change)
        plan = Plan()
        for edit in (yield from self._due(change, plan)):
            yield from self._plan_edit(edit, plan)
        if len(self) - len(plan.removed) + (yield from self._count_new(plan)) > max(self.limit, len(self)):
            # Writers check this too, but two may be accepted at once.
            yield from _abandon(plan.put.values(), plan)
            return Plan(unused=plan.unused)
        return plan

    def changed(self, plan: Plan) -> Iterator[tuple[StoredItem, bool]]:
        """The items that a plan adds or changes, each with whether it will be shown."""
        for item in plan.put.values():
            yield item, self._is_shown(item, plan)
        for id in plan.paused:
            if id in self and id not in plan.put and id not in plan.removed:
                yield self[id], self._is_shown(self[id], plan)

    def after(self, plan: Plan) -> Iterator[tuple[StoredItem, bool]]:
        """All the items that there are once a config's plan, or an empty one, is made."""
        listed = plan.listed if plan.file else self._listed
        for item in listed.values():
            yield item, self._is_shown(item, plan)
        for id, item in self._state.added.items():
            if id not in listed:
                item = plan.put.get(id, item)
                yield item, self._is_shown(item, plan)

    def make(self, plan: Plan) -> Steps[None]:
        """The plan takes effect after the last pause. `plan.unused` is then complete."""
        state, is_large = self._state, len(plan.put) + len(plan.removed) > IN_PLACE
        listed = plan.listed if plan.file else self._listed
        added, variants = state.added, self._variants
        if is_large:
            added, variants = (yield from added.copied()), (yield from variants.copied())
        for id, item in plan.removed.items():
            added.pop(id, None)
            self._release(item, variants, plan)
            self._remember(item)
            if is_large:
                yield
        for id, item in plan.put.items():
            if old := self.get(id):
                self._release(old, variants, plan, item)
            if id in listed:
                added.pop(id, None)
            else:
                state.serial += old is None
                serial, is_fed = (old.serial, old.is_fed or item.is_fed) if old else (state.serial, item.is_fed)
                added[id] = structs.replace(item, serial=serial, is_fed=is_fed)
            for variant in item.variants:
                variants[variant] = id
            if is_large:
                yield
        self._listed, self._variants, state.added, state.file = listed, variants, added, plan.file or state.file
        self._all, self._changes = None, self._changes + 1
        for id, is_paused in plan.paused.items():
            if is_paused:
                state.paused[id] = None
            else:
                state.paused.pop(id, None)

    def forget(self, plan: Plan) -> Steps[None]:
        """Frees what a plan that is made has left unused."""
        for key in plan.unused:
            self.payloads.pop(key, None)
            yield
        for id in plan.removed:
            self._state.tallies.pop(id, None)
            yield

    def _items(self) -> Iterator[StoredItem]:
        for part in (self._listed, *self._state.added.parts()):
            yield from part.values()

    def _plan_config(self, file: Configured) -> Steps[Plan]:
        plan = Plan(file=file, listed=_listed(file))
        plan.put.update((id, item) for id, item in plan.listed.items() if item != self._listed.get(id))
        plan.removed = {id: item for id, item in self._listed.items() if id not in plan.listed}
        said = {item.id: item.paused for item in self._state.file.items} if self._state.file else {}
        plan.paused = {item.id: bool(item.paused) for item in file.items if item.paused != said.get(item.id)}
        if file.item_features != self.item_features:
            for id, item in self._state.added.items():
                new = with_features(item, self.payload_of(item), file.item_features)
                if new != item and id not in plan.listed:
                    plan.put[id] = new
                yield
        return plan

    def _plan_first_release(self, change: ItemsChanged) -> Plan:
        """Such a change added as many items as there was room for."""
        added = self._state.added
        plan = Plan(removed={id: added[id] for id in change.removed if id in added})
        room = self.limit - len(self) + len(plan.removed)
        for item in change.put:
            is_new = item.id not in plan.put and (item.id not in self or item.id in plan.removed)
            if not self.in_file(item.id) and (room > 0 or not is_new):
                plan.put[item.id] = stored(item, item.payload, self.item_features)[0]
                plan.removed.pop(item.id, None)
                room -= is_new
        return plan

    def _due(self, edit: ItemsEdited, plan: Plan) -> Steps[list[ItemsEdited]]:
        """The entries that take effect with this one. Only the feed that began last is kept."""
        state, part = self._state, edit.part
        if part is None:
            return [edit]
        if part.index == 0:
            yield from _abandon((item for abandoned in state.feed for item in abandoned.put), plan)
            state.feed = _FeedParts()
        elif not state.feed or state.feed[-1].part != structs.replace(part, index=part.index - 1):
            plan.unused.extend(keys_of(edit.put))
            return []
        untracked(edit.put)
        untracked(edit.removed)
        state.feed.append(edit)
        if len(state.feed) < part.count:
            return []
        whole, state.feed = state.feed, _FeedParts()
        return whole

    def _plan_edit(self, edit: ItemsEdited, plan: Plan) -> Steps[None]:
        added, declared = self._state.added, self.item_features
        plan.paused |= edit.paused
        for id in edit.removed:
            if old := added.get(id):
                plan.removed[id] = old
            yield
        is_outdated = edit.read_with != declared
        for item in edit.put:
            if self.in_file(item.id):
                plan.unused.extend(keys_of([item]))
            else:
                plan.put[item.id] = with_features(item, self.payload_of(item), declared) if is_outdated else item
            yield

    def _count_new(self, plan: Plan) -> Steps[int]:
        count = 0
        for id in plan.put:
            count += id not in self
            yield
        return count

    def _is_shown(self, item: StoredItem, plan: Plan) -> bool:
        return item.available and not plan.paused.get(item.id, item.id in self._state.paused)

    def _release(
        self, old: StoredItem, variants: LargeDict[str, str], plan: Plan, new: StoredItem | None = None
    ) -> None:
        for variant in old.variants:
            if variants.get(variant) == old.id:
                del variants[variant]
        if isinstance(old.payload, int) and (new is None or new.payload != old.payload):
            plan.unused.append(old.payload)

    def _remember(self, item: StoredItem) -> None:
        self._removed[item.id] = self.payload_of(item)
        if len(self._removed) > REMEMBERED:
            self._removed.popitem(last=False)


def keys_of(items: Iterable[StoredItem]) -> Iterator[int]:
    return (item.payload for item in items if isinstance(item.payload, int))


def _abandon(items: Iterable[StoredItem], plan: Plan) -> Steps[None]:
    for key in keys_of(items):
        plan.unused.append(key)
        yield


def _listed(file: Configured) -> dict[str, StoredItem]:
    """Their serials are below 0, and so below those of all other items."""
    items = (stored(item, item.payload, file.item_features)[0] for item in file.items)
    return {item.id: structs.replace(item, serial=at) for at, item in enumerate(items, -MAX_ITEMS)}
