"""Keyed digests, which stand for visitors' ids wherever something is stored."""

from __future__ import annotations

import secrets
from typing import NamedTuple

from service.store.node_key import NodeKey

GROUPS = 64


class Visitor(NamedTuple):
    """Each field comes from other bytes of the digest, so none tells anything of another."""

    digest: str
    holdout_draw: float
    group: int
    """Visitors are split into groups so that the report can tell how much they differ."""


class Digests:
    def __init__(self, key: NodeKey) -> None:
        self._key = key

    def visitor(self, id: str) -> Visitor:
        digest = self._key.digest(b"visitor", id.encode(), 23)
        return Visitor(digest[:16].hex(), int.from_bytes(digest[16:22]) / 2**48, digest[22] % GROUPS)

    def interaction(self, id: str | None) -> int:
        """An interaction's id may hold the visitor's, so it is not stored either. Without one, this is random."""
        return secrets.randbits(64) if id is None else int.from_bytes(self._key.digest(b"id", id.encode(), 8))
