"""Which of a category's values have cells of their own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from learner_core.context import Spellings
from learner_core.plus.kernels.layout import FIRST_VALUE, OTHER_VALUES
from learner_core.setup import MAX_CATEGORY_VALUES

MAX_CODES = 2**15 - FIRST_VALUE
"""A cell stores a code in 16 bits."""
HALVE_EVERY = 16_000
"""All counts are halved after so many values, so a dead value's count falls to nothing."""
LEAD, MARGIN = 4, 8
"""A value takes the place of the least used one at LEAD times its count plus MARGIN. By chance, equals seldom do."""


class Category:
    """Declared values always have a code. So do the MAX_CATEGORY_VALUES most used others, and the rest share one."""

    def __init__(
        self, values: Sequence[str] = (), uses: Sequence[int] = (), waiting: Sequence[Any] = (), seen: int = 0
    ) -> None:
        self.values = list(values)
        """In the order of their codes."""
        self._codes = {value: code for code, value in enumerate(values, FIRST_VALUE)}
        self._spellings = Spellings(values)
        self._uses = dict(zip(values, uses, strict=True))
        self._waiting: dict[str, int] = dict(waiting)
        self._seen = seen
        self._declared: frozenset[str] = frozenset()
        self._room = 0

    def state(self) -> Mapping[str, Any]:
        uses, waiting = [self._uses[value] for value in self.values], [list(pair) for pair in self._waiting.items()]
        return {"values": self.values.copy(), "uses": uses, "waiting": waiting, "seen": self._seen}

    def declare(self, values: Sequence[str]) -> list[int]:
        """Returns the codes that passed to another value, whose cells must start anew."""
        values = list(dict.fromkeys(self._spellings.match(value, self._codes) for value in values))
        values = values[: MAX_CODES - MAX_CATEGORY_VALUES]
        self._declared = frozenset(values)
        self._room = len(self._declared) + MAX_CATEGORY_VALUES
        placed = [self._place(value) for value in values if value not in self._codes]
        return [code for code in placed if code]

    def code(self, value: object) -> float:
        """A value that has no code reads as the one that it would get, which no cell has yet."""
        if not isinstance(value, str):
            return math.nan
        if code := self._codes.get(self._spellings.match(value, self._codes)):
            return code
        return FIRST_VALUE + len(self.values) if len(self.values) < self._room else OTHER_VALUES

    def count(self, value: str) -> int | None:
        """Counts a use. Returns the code that it took from another value, if it did."""
        value = self._spellings.match(value, self._codes)
        self._seen += 1
        if self._seen % HALVE_EVERY == 0:
            self._uses = {known: uses // 2 for known, uses in self._uses.items()}
            self._waiting = {known: uses // 2 for known, uses in self._waiting.items() if uses > 1}
        if value in self._uses:
            self._uses[value] += 1
            return None
        uses = self._waiting[value] = self._waiting.get(value, 0) + 1
        if len(self.values) < self._room or (
            uses % MARGIN == 0 and uses >= MARGIN + LEAD * self._uses[self._least_used()]
        ):
            return self._place(value)
        if len(self._waiting) > MAX_CATEGORY_VALUES:
            by_use = sorted(self._waiting.items(), key=lambda pair: pair[1])
            self._waiting = dict(by_use[len(by_use) // 2 :])
        return None

    def _least_used(self) -> str:
        return min(
            (value for value in reversed(self.values) if value not in self._declared), key=self._uses.__getitem__
        )

    def _place(self, value: str) -> int | None:
        taken = None
        if len(self.values) < self._room:
            self.values.append(value)
            self._codes[value] = FIRST_VALUE + len(self.values) - 1
        else:
            old = self._least_used()
            del self._uses[old]
            taken = self._codes[value] = self._codes.pop(old)
            self.values[taken - FIRST_VALUE] = value
        self._uses[value] = self._waiting.pop(value, 0)
        return taken
