"""Finds and reads the payloads that a backup's checkpoint and the log after it name."""

from __future__ import annotations

from collections.abc import AsyncIterator

import msgspec

from service.errors import SetupError
from service.learning.catalogue import Catalogue, keys_of
from service.learning.checkpoint_format import unpack_state
from service.ops.backup.file import Chunk, Entries, ItemPayloads, Record
from service.store.item_records import ItemsEdited
from service.store.log import order
from service.store.payloads import Payloads, batches
from service.store.records import BODY_FIELD, decode_entry


class NamedPayloads:
    """Leaves out those that only wait for deletion: a restored node could never tell that they are unused."""

    def __init__(self, checkpointed: bytes) -> None:
        self.lacking = 0
        self._checkpointed = order(checkpointed)
        self._checkpoint = bytearray()
        self._keys: set[int] = set()

    def note(self, record: Record) -> None:
        if isinstance(record, Chunk):
            self._checkpoint += record.data
        elif isinstance(record, Entries):
            for id, fields in record.entries:
                if order(id) > self._checkpointed:
                    self._note_entry(id, fields.get(BODY_FIELD, b""))

    async def read(self, store: Payloads) -> AsyncIterator[ItemPayloads]:
        if self._checkpoint:
            try:
                self._keys.update(Catalogue(unpack_state(self._checkpoint)).payload_keys())
            except ValueError as error:
                raise SetupError(f"The checkpoint cannot be read: {error}. Upgrade coopzoom") from None
            self._checkpoint = bytearray()
        for keys in batches(sorted(self._keys)):
            found = await store.read(keys)
            self.lacking += len(keys) - len(found)
            yield ItemPayloads(found)

    def _note_entry(self, id: bytes, body: bytes) -> None:
        try:
            entry = decode_entry(body)
        except msgspec.DecodeError:
            raise SetupError(f"The log's entry {id.decode()} cannot be read. Upgrade coopzoom") from None
        if isinstance(entry, ItemsEdited):
            self._keys.update(keys_of(entry.put))
