"""Decides whether a column is a number, a category or no feature at all, in bounded memory."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import TypeVar

import numpy as np

from learner_core.setup import MAX_CATEGORY_VALUES, MAX_FEATURES, MAX_TEXT_BYTES, Feature, Floats
from service.errors import InputError
from service.tables.layout import Roles
from service.tables.numbers import MISSING, Numbers
from service.tables.sheet import Sheet
from service.tables.table import Table
from service.tables.times import COMPACT_DAYS, SERIAL_DAYS, UNIX_SECONDS, UNIX_UNITS

R = TypeVar("R", bound=Roles)

# A column with this many distinct numbers, in this share of its cells, is numeric: any text in it is a typing error.
_MANY_NUMBERS = 10
_NEARLY_ALL = 0.9
_ID_ROWS = 30  # in fewer rows, all values may differ by chance
_ID_PROVED_ROWS = 100_000
_ROWS_A_GROUP = 10  # ids with fewer rows each than this are taken for visitors, not shops or campaigns
_LONG_NUMBER = 1e12  # whole numbers that are all this large are ids, not measurements
_YEAR_2001_S = 1e9  # where no name says that a column holds times, smaller numbers are taken as measurements

_ID_NAME = re.compile(r"(?i:(.*[ _.-])?(id|uuid)|index|row|#|no\.?|unnamed: \d+|__index_level_\d+__)|.*[a-z]I[dD]")
_KEY_NAME = re.compile(r"(?i:(.*[ _.-])?(id|uid|uuid|guid))|.*[a-z]I[dD]")
_VISITOR_ID_NAME = re.compile(
    r"(.*[ _.-])?((user|customer|cust|visitor|member|account|client|session|cookie)([ _.-]?pseudo)?[ _.-]?(id|key|hash)"
    r"|(user|customer|cust|member|account)[ _.-]?(no\.?|nr|number)|uid)",
    re.IGNORECASE,
)
_VISITOR_NAME = re.compile(r"user|customer|visitor|member|account", re.IGNORECASE)
_TIME_NAME = re.compile(r"time|date|epoch|(^|[ _.-])(ts|at)$", re.IGNORECASE)
_CODE = re.compile(r"0\d+")  # a zip code, say
_DATE_NAME = re.compile(r"(.*[ _.-])?(date|day|datetime|timestamp)", re.IGNORECASE)
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d|\d{4})|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}"
    r"|[A-Za-z]{3,9}\.? \d\d?, \d{4}|[A-Za-z]{3}, \d\d? [A-Za-z]{3} \d{4})([T ,].*)?"
)


def with_list_columns(table: Table, roles: R, decimal: str | None) -> R:
    """Adds to the categories the columns in which a comma separates a list, as in the sizes 38,40."""
    unsure = [column for column in roles.features if not roles.is_certain(column)]
    return replace(roles, categories=roles.categories.union(table.with_other_decimal_mark(unsure, decimal, ",")))


def guess_features(table: Table, roles: Roles, numbers: Numbers) -> dict[str, Feature]:
    """Each column's feature, still without its range or values. A column that is left out gets a note."""
    stats = {
        column: _ColumnStats(column, column in roles.categories, roles.is_certain(column)) for column in roles.features
    }
    for sheet in table.sheets() if stats else ():
        for column_stats in stats.values():
            column_stats.add(sheet, numbers)
    features = {}
    for column, name in roles.features.items():
        if len(name.encode()) > MAX_TEXT_BYTES:
            raise InputError(f"the name of column {name[:40]!r}… is over {MAX_TEXT_BYTES} bytes. Shorten it.")
        if reason := stats[column].why_unusable():
            table.notes.append(f"Column {column!r} {reason}, and is left out.")
        else:
            features[column] = Feature(name, "category" if stats[column].is_category(table.notes) else "number")
    if len(features) > MAX_FEATURES:
        raise InputError(f"{len(features)} features, and a node takes {MAX_FEATURES}. Leave some out with --ignore.")
    return features


class _ColumnStats:
    def __init__(self, name: str, as_category: bool, is_certain: bool) -> None:
        self._name = name
        self._as_category = as_category
        self._is_certain = is_certain
        self._named_as_id = bool(_ID_NAME.fullmatch(name))
        self._rows = self._number_cells = self._word_cells = 0
        self._some_numbers: set[float] = set()
        self._first_word = self._first_code = ""
        self._only_dates = self._all_differ = True
        self._least, self._most, self._only_whole = math.inf, 0.0, True
        self._seen: set[int] = set()

    def add(self, sheet: Sheet, numbers: Numbers) -> None:
        column = sheet.columns[self._name]
        if self._as_category:
            self._word_cells += not MISSING.issuperset(map(str.casefold, column.texts))
            return
        values, counts = numbers.read(sheet, self._name), column.counts()
        floats = np.array(values, np.float64)
        self._number_cells += int(counts[~np.isnan(floats)].sum())
        self._add_numbers(floats[~np.isnan(floats)])
        if words := [place for place, value in enumerate(values) if value is None]:
            self._word_cells += int(counts[words].sum())
            self._first_word = self._first_word or sheet.cell(self._name, column.texts[words[0]])
            self._only_dates = self._only_dates and all(_DATE.fullmatch(column.texts[place]) for place in words)
        self._first_code = self._first_code or next(filter(_CODE.fullmatch, column.texts), "")
        self._look_for_repeats(column.texts, len(column.codes))
        self._rows += len(column.codes)

    def why_unusable(self) -> str | None:
        if not self._word_cells and not self._number_cells:
            return "is empty"
        if self._as_category:
            return None
        if self._only_dates and (not self._number_cells or self._are_days(SERIAL_DAYS)):
            return "holds dates"
        if self._all_differ and self._rows >= (2 if self._named_as_id else _ID_ROWS):
            return "differs on every row, like an id"
        if self._is_certain:
            return None
        if not self._word_cells and (self._are_unix_times() or self._are_days(COMPACT_DAYS)):
            return "holds times"
        return "holds ids" if self._are_ids() else None

    def is_category(self, notes: list[str]) -> bool:
        share = self._number_cells / (self._number_cells + self._word_cells)
        if self._word_cells and share >= _NEARLY_ALL and len(self._some_numbers) >= _MANY_NUMBERS:
            raise InputError(
                f"{self._first_word} among numbers. "
                "Correct or empty that cell, or name the column in --category or --ignore."
            )
        if self._word_cells and share >= 0.5:
            notes.append(f"A column of mostly numbers is read as a category: {self._first_word}.")
        if self._first_code and not self._word_cells:
            notes.append(f"Column {self._name!r} has leading zeros, as in {self._first_code!r}, so it is a category.")
        if self._word_cells or self._first_code:
            return True
        if is_key := self._is_key() and not self._is_certain:
            notes.append(f"Column {self._name!r} is named like an id, so it is a category.")
        return is_key

    def _add_numbers(self, numbers: Floats) -> None:
        self._least = min(self._least, np.abs(numbers).min(initial=math.inf))
        self._most = max(self._most, np.abs(numbers).max(initial=0.0))
        self._only_whole &= not (numbers % 1).any()
        if len(self._some_numbers) <= MAX_CATEGORY_VALUES:
            self._some_numbers.update(numbers.tolist())

    def _are_days(self, span: tuple[int, int]) -> bool:
        return bool(_DATE_NAME.fullmatch(self._name)) and span[0] <= self._least and self._most <= span[1]

    def _are_unix_times(self) -> bool:
        first = UNIX_SECONDS[0] if _TIME_NAME.search(self._name) else _YEAR_2001_S
        return any(first * unit <= self._least and self._most <= UNIX_SECONDS[1] * unit for unit in UNIX_UNITS)

    def _is_key(self) -> bool:
        return not self._word_cells and self._only_whole and bool(_KEY_NAME.fullmatch(self._name))

    def _are_ids(self) -> bool:
        if _VISITOR_ID_NAME.fullmatch(self._name):
            return True
        if self._word_cells or not self._only_whole or (distinct := len(self._some_numbers)) < _MANY_NUMBERS:
            return False
        is_sparse = distinct > min(MAX_CATEGORY_VALUES, self._number_cells / _ROWS_A_GROUP)
        is_named = bool(_VISITOR_NAME.fullmatch(self._name))
        return is_sparse if self._is_key() else is_named or self._least >= _LONG_NUMBER

    def _look_for_repeats(self, texts: list[str], rows: int) -> None:
        """Numbers that all differ are measurements, unless the column's name says otherwise."""
        if len(texts) < rows or (self._number_cells and not self._named_as_id):
            self._all_differ = False
        elif self._all_differ and self._rows < _ID_PROVED_ROWS:
            self._seen.update(map(hash, texts))
            self._all_differ = len(self._seen) == self._rows + rows
