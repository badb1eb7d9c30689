"""The model, a pure function of the node's log: the only caller of `learn` and `configure`."""

from __future__ import annotations

from typing import NamedTuple

import msgspec

from learner_core.algorithms import create
from learner_core.learner import CatalogueLearner, Learner, Snapshot
from learner_core.setup import MAX_ITEMS, Item, Setup
from service.config import Config
from service.errors import SetupError
from service.learning.checkpoint_format import ModelState
from service.store.item_records import Configured, ItemsChanged, Listing
from service.store.log import START, Record
from service.store.records import Imported, Interacted, Observed, Served, encode

OWN = "own"
ACCEPTANCE_FADE = 1 - 1 / 1000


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
        """The size of the entries applied since it was loaded."""
        self.relearned_at = START
        """The last of those entries that made it relearn."""
        self.catalogue = _catalogue(self.memory.file, self.memory.added)
        self.learner = create(self._setup(self.memory.file), snapshot)

    def new_learner(self, file: Configured) -> Learner | None:
        """An untaught learner for this config, if the present one cannot take it."""
        setup = self._setup(file)
        return None if self.learner.keeps_learning(setup) else create(setup)

    def check_room(self, file: Configured) -> None:
        """Refuses a config that would take the live items past the limit, or further past it."""
        total = len(_catalogue(file, self.memory.added))
        if total > max(MAX_ITEMS, len(self.catalogue)):
            raise SetupError(
                f"The config's {len(file.items):,} items and the {total - len(file.items):,} added over HTTP or by "
                f"`coopzoom items` are more than the {MAX_ITEMS:,} that a node can have. Shorten the config's list, "
                "or first remove others while the node has its earlier config. Nothing was changed"
            )

    def apply(self, record: Record, relearned: Relearned | None = None) -> None:
        """`relearned` goes with a config for which `new_learner` gave one."""
        entry = record.entry
        if isinstance(entry, Configured):
            if relearned and self.memory.learned:
                self.relearned_at = record.id
            self._configure(entry, relearned)
            self.memory.configured = record.id.decode()
        elif isinstance(entry, ItemsChanged):
            self._change_items(entry)
        elif isinstance(entry, Interacted):
            if isinstance(self.learner, CatalogueLearner):
                for interaction in entry.interactions:
                    self.learner.observe(interaction)
        else:
            self._learn(entry)
        self.memory.sums.add(entry)
        self.memory.entries += 1
        self.applied_bytes += len(encode(entry))
        self.position = record.id

    def in_file(self, id: str) -> bool:
        return id in self.catalogue and id not in self.memory.added

    def item_id(self, id: str) -> str | None:
        """The item that an id, or a variant's id, stands for. It may be one that is shown to nobody."""
        return id if id in self.catalogue else None

    def payload(self, id: str) -> bytes | None:
        return listing.payload if (listing := self.catalogue.get(id)) else None

    def _learn(self, entry: Observed) -> None:
        for outcome in entry.outcomes():
            self.learner.learn(outcome)
            self.memory.learned += 1
            if not isinstance(entry, (Served, Imported)):
                source, acceptance = outcome.shown.peer or OWN, self.memory.acceptance
                accepted, total = acceptance.get(source, (0.0, 0.0))
                acceptance[source] = accepted * ACCEPTANCE_FADE + (outcome.reward > 0), total * ACCEPTANCE_FADE + 1

    def _configure(self, file: Configured, relearned: Relearned | None) -> None:
        self.memory.file = file
        self.catalogue = _catalogue(file, self.memory.added)
        for item in file.items:
            self.memory.added.pop(item.id, None)
        if relearned:
            self.learner, self.memory.learned = relearned
        else:
            self.learner.configure(self._setup(file))

    def _change_items(self, change: ItemsChanged) -> None:
        """Routes check these rules too, but two replicas may accept changes at once: the log decides."""
        added = self.memory.added
        self.catalogue = dict(self.catalogue)  # a request that awaits a peer still holds the old one
        for id in change.removed:
            if added.pop(id, None):
                del self.catalogue[id]
        for item in change.put:
            if item.id in added or (item.id not in self.catalogue and len(self.catalogue) < MAX_ITEMS):
                added[item.id] = self.catalogue[item.id] = item
        if (setup := self._setup(self.memory.file)) != self.learner.setup:
            self.learner.configure(setup)

    def _setup(self, file: Configured | None) -> Setup:
        if file is None:
            return Setup(self.name)
        items = tuple(Item(item.id, item.cost, item.tags) for item in _catalogue(file, self.memory.added).values())
        return Setup(self.name, file.features, items, file.peers, file.settings, file.item_features)


class Outline(Model):
    """A model that learns nothing, and knows its config and catalogue by the same rules as the node's."""

    def take(self, record: Record) -> None:
        entry = record.entry
        if isinstance(entry, Configured):
            learner = self.new_learner(entry)
            self.apply(record, Relearned(learner) if learner else None)
        elif isinstance(entry, ItemsChanged):
            self.apply(record)
        elif not isinstance(entry, Interacted):
            self.memory.learned += len(entry.outcomes())


def _catalogue(file: Configured | None, added: dict[str, Listing]) -> dict[str, Listing]:
    """The file's items, then those added over HTTP. The file wins an id that both have."""
    catalogue = {item.id: item for item in file.items} if file else {}
    return catalogue | {id: item for id, item in added.items() if id not in catalogue}


def configured(config: Config) -> Configured:
    setup = config.setup()
    items = tuple(Listing(item.id, item.cost, item.tags, msgspec.json.encode(item.payload)) for item in config.items)
    return Configured(setup.features, items, setup.peers, setup.settings, setup.item_features)
