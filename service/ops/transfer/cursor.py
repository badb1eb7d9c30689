"""Where one export ended, so that the next can go on from there."""

from __future__ import annotations

import re
from typing import NamedTuple

from service.errors import InputError, SetupError, listed
from service.store.log import SEED, Head, Record, order

_REMEDY = "Export without --after, upsert all its rows, and go on from its cursor"


class Cursor(NamedTuple):
    origin: str
    position: bytes

    @classmethod
    def parse(cls, text: str) -> Cursor:
        if not (found := re.fullmatch(r"([0-9a-f]{16})-([0-9]{1,15}-[0-9]{1,15})", text.strip())):
            raise InputError(f"--after: {listed([text])} is not a cursor. Give the last word that an export printed.")
        return cls(found[1], found[2].encode())

    def __str__(self) -> str:
        return f"{self.origin}-{self.position.decode()}"

    def check(self, head: Head, following: Record | None) -> None:
        """Raises unless the log goes on from exactly here. `following` is its first entry past the position."""
        if head.origin != self.origin:
            raise SetupError(f"The cursor is of another log: another node's, or this one's before a reset. {_REMEDY}")
        if self.position == (following.after if following else head.last):
            return
        if following and following.after != SEED and order(following.after) > order(self.position):
            raise SetupError(
                "The log was trimmed past the cursor, so rows are lost. Export more often, or raise node.log_length. "
                + _REMEDY
            )
        raise SetupError(
            "The log does not go on from the cursor: the node was restored, or Redis lost data. Earlier exports may "
            f"hold rows that the node no longer has. {_REMEDY}"
        )
