"""The model, a pure function of the node's log: the only caller of a learner's writes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import msgspec

from learner_core.algorithms import create
from learner_core.field_index import FieldIndex
from learner_core.large import LargeList
from learner_core.learner import CatalogueLearner, Learner, Snapshot
from learner_core.setup import MAX_ITEMS, Setup
from service.config import Config
from service.config.fields import room_text
from service.errors import SetupError
from service.learning.catalogue import Catalogue, Plan
from service.learning.checkpoint_format import ModelState, Tally
from service.learning.steps import Steps, finish
from service.learning.stored_items import for_learner
from service.store.item_records import Change, Configured, Listing, StoredItem
from service.store.log import START, Record, order
from service.store.records import (
    Closed,
    ClosedPage,
    ClosedSlot,
    Imported,
    Interacted,
    Late,
    OneSlot,
    Served,
    stored_bytes,
)

OWN = "own"
ACCEPTANCE_FADE = 1 - 1 / 1000
ITEM_BYTES = 1024
"""The least that a changed item adds to `applied_bytes`, as replaying it costs far more than its size suggests."""
ROOM_EVERY = 16
"""The learner makes room once in so many items or entries."""


class Relearned(NamedTuple):
    learner: Learner
    outcomes: int = 0


class Model:
    def __init__(
        self, name: str, memory: ModelState | None = None, snapshot: Snapshot | None = None, position: bytes = START
    ) -> None:
        self.name = name
        self.memory = memory or ModelState()
        self.position = position
        self.applied_bytes = 0
        """The size of the entries applied since it was loaded, with their payloads."""
        self.relearned_at = START
        """The last of those entries that made it relearn."""
        self.retired: dict[bytes, Sequence[int]] = {}
        """The keys of the payloads that those entries left unused, by position, until Redis has been told."""
        self.catalogue = Catalogue(self.memory)
        self.fields = FieldIndex(self.catalogue, self.catalogue.tags_and_payload)
        self._use(create(setup_of(name, self.memory.file, self.catalogue, Plan()), snapshot))
        if self._ranker and snapshot is None:
            finish(_stage(self._ranker, self.catalogue.after(Plan())))
            self._ranker.commit()

    @property
    def has_history(self) -> bool:
        """Whether a new learner could learn anything from the log."""
        return bool(self.memory.learned or self.memory.interactions)

    def item_id(self, id: str) -> str | None:
        """The item that an id, or a variant's id, stands for. It may be one that is shown to nobody."""
        return self.catalogue.item_id(id)

    def payload(self, id: str) -> bytes | None:
        """Also of an item that was removed lately."""
        return self.catalogue.payload(id)

    def new_learner(self, file: Configured) -> Steps[Learner | None]:
        """An untaught learner with all the items, if the present one cannot take this config."""
        plan = yield from self.catalogue.plan(file)
        if self.learner.keeps_learning(setup_of(self.name, file, self.catalogue, plan)):
            return None
        setup = setup_of(self.name, file, self.catalogue, plan, hidden_too=True)  # they may be shown again
        if isinstance(learner := create(setup), CatalogueLearner):
            yield from _stage(learner, self.catalogue.after(plan))
            yield from learner.commit_in_steps()
        return learner

    def apply(self, record: Record, relearned: Relearned | None = None) -> Steps[None]:
        """`relearned` goes with a config for which `new_learner` gave one."""
        entry = record.entry
        if isinstance(entry, Interacted):
            self.memory.interactions += len(entry.interactions)
            if self._ranker:
                for interaction in entry.interactions:
                    self._ranker.observe(interaction)
                    yield
        elif isinstance(entry, Change):
            yield from self._change(record.id, entry, relearned)
        elif isinstance(entry, Late):
            self._revise(entry)
        else:
            self._learn(entry)
        self.memory.sums.add(entry, order(record.id)[0])
        self.memory.entries += 1
        self.applied_bytes += stored_bytes(entry)
        self.position = record.id

    def make_room(self) -> Steps[None]:
        if self._ranker:
            yield from self._ranker.make_room()

    def apply_served(self, record: Record) -> Steps[None]:
        """`apply`, for a caller's outcome that has a reward."""
        return self._ranker.expecting_caller(self.apply(record)) if self._ranker else self.apply(record)

    def _use(self, learner: Learner) -> None:
        self.learner = learner
        self._ranker = learner if isinstance(learner, CatalogueLearner) else None  # that test is slow, so is made once
        self.fields.follower = self._ranker.note_selectable if self._ranker else None

    def _learn(self, entry: ClosedPage | OneSlot) -> None:
        outcomes, acceptance, tallies = entry.outcomes(), self.memory.acceptance, self.memory.tallies
        if self._ranker:
            self._ranker.learn_page(outcomes)
        else:
            for outcome in outcomes:
                self.learner.learn(outcome)
        self.memory.learned += len(outcomes)
        if not isinstance(entry, (Served, Imported)):
            for outcome in outcomes:
                source = outcome.shown.peer or OWN
                accepted, total = acceptance.get(source, (0.0, 0.0))
                is_accepted = outcome.followed or outcome.reward > 0
                acceptance[source] = accepted * ACCEPTANCE_FADE + is_accepted, total * ACCEPTANCE_FADE + 1
        for id, reward, followed in _own_showings(entry):
            if (tally := tallies.get(id)) is None:
                if id not in self.catalogue:
                    continue
                tally = tallies[id] = Tally()
            tally.shown += 1
            tally.accepted += followed or reward > 0
            tally.reward += reward

    def _revise(self, entry: Late) -> None:
        """It is no new showing, so nothing is counted."""
        for outcome in entry.outcomes():
            self.learner.learn(outcome)
        revised = entry.revision
        if revised and not revised.shown.peer and (tally := self.memory.tallies.get(revised.shown.item)):
            tally.reward = max(tally.reward + revised.reward - revised.earlier, 0.0)

    def _change(self, position: bytes, change: Change, relearned: Relearned | None) -> Steps[None]:
        """Requests see the learner and the catalogue change together."""
        catalogue, ranker = self.catalogue, None if relearned else self._ranker
        plan = yield from catalogue.plan(change)
        if not (plan.file or plan.put or plan.removed or plan.paused or plan.unused):
            return
        changed = LargeList[str]()
        for item in plan.put.values():
            changed.append(item.id)
            self.applied_bytes += max(len(catalogue.payload_of(item)), ITEM_BYTES) * isinstance(item.payload, int)
            yield
        if ranker:
            if plan.file:
                ranker.configure(setup_of(self.name, plan.file, catalogue, plan))
            yield from _stage(ranker, catalogue.changed(plan))
        making = self._make(plan, changed)
        yield from ranker.commit_in_steps(plan.removed, making) if ranker else making
        if relearned:
            if self.has_history:
                self.relearned_at = position
            self._use(relearned.learner)
            self.memory.learned = relearned.outcomes
        if not self._ranker:
            setup = setup_of(self.name, self.memory.file, catalogue, Plan())
            if setup != self.learner.setup or (plan.file and not relearned):
                self.learner.configure(setup)
        if plan.file:
            self.memory.configured = position.decode()
        if plan.unused:
            self.retired[position] = plan.unused
        yield from catalogue.forget(plan)

    def _make(self, plan: Plan, changed: Sequence[str]) -> Steps[None]:
        change_fields = yield from self.fields.prepare(changed, partial(self.catalogue.tags_and_payload, plan=plan))
        yield from self.catalogue.make(plan)
        change_fields()


def _stage(learner: CatalogueLearner, items: Iterable[tuple[StoredItem, bool]]) -> Steps[None]:
    for count, (item, is_shown) in enumerate(items):
        if not count % ROOM_EVERY:
            yield from learner.make_room()
        learner.stage((for_learner(item),), is_shown)
        yield


def _own_showings(entry: ClosedPage | OneSlot) -> list[tuple[str, float, bool]]:
    """The own items that a visitor of this node or of a peer saw, each with its reward and whether it was followed."""
    if isinstance(entry, Imported):
        return []
    if isinstance(entry, Served):
        return [(entry.item, entry.reward or 0.0, entry.followed)]
    slots: Sequence[Closed | ClosedSlot] = [entry] if isinstance(entry, Closed) else entry.slots
    return [(s.shown.item, s.reward or s.unlearned_reward, s.followed) for s in slots if not s.shown.peer]


def setup_of(
    name: str, file: Configured | None, catalogue: Catalogue, plan: Plan, *, hidden_too: bool = False
) -> Setup:
    """It lists the items that are shown, unless the algorithm takes more than a setup can list."""
    if file is None:
        return Setup(name)
    listed = catalogue.after(plan) if file.settings.max_items <= MAX_ITEMS else ()
    items = tuple(for_learner(item) for item, is_shown in listed if is_shown or hidden_too)
    return Setup(name, file.features, items, file.peers, file.settings, file.item_features)


def check_room(catalogue: Catalogue, file: Configured) -> None:
    """Refuses a config that would take the items past the limit, or further past it."""
    listed, limit = {item.id for item in file.items}, file.settings.max_items
    others = catalogue.count_besides(listed)
    if len(listed) + others > max(limit, len(catalogue) if limit == catalogue.limit else 0):
        raise SetupError(
            f"The config's {len(listed):,} items and the {others:,} added over HTTP or by `coopzoom items` are more "
            f"than {room_text(limit)}. Shorten the config's list, or first remove others while the node has its "
            "earlier config. Nothing was changed"
        )


def configured(config: Config) -> Configured:
    setup = config.setup()
    items = tuple(
        Listing(
            item.id, item.cost, item.tags, msgspec.json.encode(item.payload), item.available, item.variants, item.paused
        )
        for item in config.items
    )
    return Configured(setup.features, items, setup.peers, setup.settings, setup.item_features)
