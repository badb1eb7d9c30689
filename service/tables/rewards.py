"""Reads items and rewards."""

from __future__ import annotations

import math
import re
import unicodedata

import numpy as np

from learner_core.setup import MAX_TEXT_BYTES, Floats, Indexes
from service.errors import InputError
from service.tables.numbers import MISSING, Numbers
from service.tables.sheet import Sheet
from service.tables.spreadsheet import ROUNDED, is_rounded

MAX_REWARD = 1e9
_MAX_IDS = 100_000
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Ids:
    """The items that a column names, numbered as they first come."""

    def __init__(self, name: str, notes: list[str]) -> None:
        self.number: dict[str, int] = {}
        self._name = name
        self._notes = notes
        self._spelt: dict[str, str] = {}
        self._has_noted_near_duplicate = False

    def read(self, sheet: Sheet) -> Indexes:
        """For each row its item's number, or −1 for an empty cell."""
        column = sheet.columns[self._name]
        ids = ["" if column.typed and text == "nan" else text for text in column.texts]
        for id in ids:
            if id and id not in self.number:
                self._add(sheet, id)
        return np.array([self.number.get(id, -1) for id in ids], np.int64)[column.codes]

    def _add(self, sheet: Sheet, id: str) -> None:
        if len(id.encode()) > MAX_TEXT_BYTES:
            raise InputError(f"{sheet.cell(self._name, id)}, and an item's id is at most {MAX_TEXT_BYTES} bytes.")
        if is_rounded(id):
            raise InputError(f"{sheet.cell(self._name, id)}, {ROUNDED}")
        if len(self.number) == _MAX_IDS:
            raise InputError(f"column {self._name!r} names over {_MAX_IDS:,} items. Is it the right column?")
        self.number[id] = len(self.number)
        self._note_suspect(sheet, id)

    def _note_suspect(self, sheet: Sheet, id: str) -> None:
        """Notes ids such as "NA", or "7.0" beside "7". Any text is a valid id, but these are often mistakes."""
        first = self._spelt.setdefault(re.sub(r"\.0*$", "", unicodedata.normalize("NFKC", id).casefold()), id)
        if first != id and not self._has_noted_near_duplicate:
            self._notes.append(f"{first!r} and {id!r} count as two items: {sheet.cell(self._name, id)}.")
            self._has_noted_near_duplicate = True
        elif first == id and id.casefold() in MISSING:
            self._notes.append(f"{id!r} counts as an item, not as an empty cell: {sheet.cell(self._name, id)}.")


def read_rewards(sheet: Sheet, name: str, numbers: Numbers, may_be_unknown: bool = False) -> Floats:
    """For each row; NaN where it is unknown."""
    column = sheet.columns[name]
    amounts = []
    for text, value in zip(column.texts, numbers.read(sheet, name), strict=True):
        amount = _TRUTH.get(text.casefold(), value)
        if amount is None or amount < 0 or amount > MAX_REWARD:
            raise InputError(f"{sheet.cell(name, text)}. A reward is a number from 0 to {MAX_REWARD:,.0f}.")
        if math.isnan(amount) and not may_be_unknown:
            raise InputError(f"{sheet.cell(name, text)}: the reward is missing. Write 0 where the item earns nothing.")
        amounts.append(amount)
    return np.array(amounts, np.float64)[column.codes]
