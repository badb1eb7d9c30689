"""What a command can know of a node without building its learner."""

from __future__ import annotations

from service.learning.catalogue import Catalogue
from service.learning.checkpoint_format import ModelState
from service.store.item_records import Change
from service.store.log import START, Record


class Outline:
    """The config and the catalogue, by the same rules as the node's. It holds no payloads but a config's."""

    def __init__(self, memory: ModelState | None = None, position: bytes = START) -> None:
        self.memory = memory or ModelState()
        self.position = position
        self.catalogue = Catalogue(self.memory)

    def take(self, record: Record) -> None:
        if isinstance(record.entry, Change):
            self.catalogue.take(record.entry)
