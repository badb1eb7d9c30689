"""A table that has been read through once, so that its columns, its length and its decimal marks are known."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from service.errors import InputError
from service.tables.formats import TableFile
from service.tables.numbers import DecimalMarks, Numbers
from service.tables.sheet import MAX_COLUMNS, Column, Sheet

MONEY_NAME = re.compile(r"price|cost|amount|preis|prix|precio|prezzo|prijs|preço|\b(pris|cena)\b", re.IGNORECASE)


class Table:
    def __init__(self, source: TableFile, max_rows: int | None = None) -> None:
        """Stops looking once it has seen more than `max_rows`."""
        self._source = source
        self._decimal_marks: dict[str, DecimalMarks] = defaultdict(DecimalMarks)
        self.rows = 0
        notes = dict.fromkeys(source.notes)
        unreadable: dict[str, str] = {}
        for sheet in source.sheets():
            self._survey(sheet)
            notes |= dict.fromkeys(sheet.notes)
            unreadable |= sheet.unreadable
            if max_rows and self.rows > max_rows:
                break
        if not self.rows:
            raise InputError("there are no rows below the column names.")
        self.names = [name for name in self._decimal_marks if name not in unreadable]
        self.notes = [*notes, *(f"Column {name!r} {why}, and is left out." for name, why in unreadable.items())]

    def sheets(self) -> Iterator[Sheet]:
        """Reads the file again. Every sheet has every column, and some rows."""
        for sheet in self._source.sheets():
            if rows := len(sheet.row_numbers):
                empty = Column([""], np.zeros(rows, np.int64))
                columns = {name: sheet.columns.get(name, empty) for name in self.names}
                yield Sheet(columns, sheet.row_numbers, nested=sheet.nested)

    def numbers(self, names: Iterable[str], decimal: str | None) -> Numbers:
        """A number reader for these columns.

        A column whose decimal mark is unclear takes the user's, or else that of the other columns.
        """
        separator = self._source.separator
        proved = {name: mark for name in names if (mark := self._decimal_marks[name].proved())}
        if separator is None or (
            separator != ";" and not any(marks.has_comma for marks in self._decimal_marks.values())
        ):
            decimal = decimal or "."
        elif len(marks := set(proved.values())) == 1:
            decimal = decimal or marks.pop()
        return Numbers(proved, decimal, separator)

    def money_mark(self) -> str | None:
        """The decimal mark of the price columns, if they show one and agree."""
        marks = {marks.proved() for name, marks in self._decimal_marks.items() if MONEY_NAME.search(name)} - {None}
        return marks.pop() if len(marks) == 1 else None

    def with_other_decimal_mark(self, names: Collection[str], decimal: str | None, marks: str) -> list[str]:
        """The columns that would be numbers only with one of `marks`, which is not the table's: 38,40 beside 12.50.

        Each gets a note. The table's mark is the user's, else that of the prices, else that of most columns."""
        proved = {name: mark for name, each in self._decimal_marks.items() if (mark := each.proved())}
        votes = list(proved.values())
        usual = decimal or self.money_mark() or ("." if votes.count(".") >= votes.count(",") else None)
        odd = set(marks) - {usual} if usual else set()
        found = [name for name in names if proved.get(name) in odd and not MONEY_NAME.search(name)]
        self.notes += [f"Column {name!r} is read as text, as the table's decimal mark is {usual!r}." for name in found]
        return found

    def _survey(self, sheet: Sheet) -> None:
        self.rows += len(sheet.row_numbers)
        for name, column in sheet.columns.items():
            self._decimal_marks[name].add(column.texts)
        if len(self._decimal_marks) > MAX_COLUMNS:
            raise InputError(f"it has over {MAX_COLUMNS:,} columns.")
        if sheet.columns and all(name in column.texts for name, column in sheet.columns.items()):
            same = [column.codes == column.texts.index(name) for name, column in sheet.columns.items()]
            if len(rows := sheet.row_numbers[np.logical_and.reduce(same)]):
                raise InputError(f"row {rows[0]}: the header is repeated there. Remove that row.")
