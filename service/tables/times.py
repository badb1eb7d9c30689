"""Finds the column that says when a log's rows happened, and their order in time."""

from __future__ import annotations

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from learner_core.setup import Floats, Indexes
from service.errors import InputError
from service.tables.numbers import MISSING
from service.tables.sheet import Column, Sheet

SERIAL_DAYS = (32_874, 55_153)  # how a spreadsheet stores 1990 to 2050
COMPACT_DAYS = (19_900_101, 20_501_231)
UNIX_SECONDS = (6.3e8, 2.6e9)
UNIX_UNITS = (1, 1e3, 1e6, 1e9)  # units per second

_SERIAL_1970 = 25_569
_DAY_S = 86_400
_FALLING_TIMES = 10  # this many times in descending order are no accident
# Not "signup_date" or "birthday", which say nothing of when the row happened.
_ROW_TIME = re.compile(
    r"(meta:)?((event|log|logged|shown|served|sent|created|occurred|request|impression|visit|unix|epoch)[ _.-]?)?"
    r"(time|time[ _]?stamp|ts|date|date[ _]?time|day|at|when)([ _.(-]*(utc|s|ms|us|ns)\)?)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"\d+([.,]\d+)?(e\+?\d+)?", re.IGNORECASE)
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)?( ?[ap]m)?", re.IGNORECASE)
_WRITTEN = re.compile(
    r"(?:[a-z]{3}, )?(.+?)(?:[T ,]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:Z|UTC|GMT)?"
    r"(?:([+-])(\d\d):?(\d\d)?)?)?",
    re.IGNORECASE,
)
_PLAIN_DAYS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DAY_FIRST, _MONTH_FIRST = (*_PLAIN_DAYS, "%d %m %Y", "%d %m %y"), (*_PLAIN_DAYS, "%m %d %Y", "%m %d %y")


class Timeline:
    """Takes the columns that could hold the rows' times, a batch at a time."""

    def __init__(self, names: Sequence[str]) -> None:
        named = sorted(names, key=lambda name: (name.casefold() != "meta:time", not _ROW_TIME.fullmatch(name)))
        self._columns = [_Times(name) for name in named]

    def add(self, sheet: Sheet) -> None:
        for times in self._columns:
            times.add(sheet)

    def time_ranks(self, is_export: bool, notes: list[str]) -> Indexes | None:
        """Each row's rank in time. None if the rows are taken in the file's order."""
        usable = [(times, readings) for times in self._columns if (readings := times.readings())]
        # Of a date and a timestamp, the finer tells more.
        usable.sort(key=lambda pair: (pair[0].name.casefold() != "meta:time", -len(np.unique(pair[1][0]))))
        for times, readings in usable:
            if times.is_named or any(map(_only_falls, readings)):
                return _time_ranks(times.name, readings, is_export, notes)
        if unreadable_cell := next((times.unreadable_cell for times in self._columns if times.unreadable_cell), None):
            notes.append(f"The rows are taken in the file's order, as a time cannot be read: {unreadable_cell}.")
        return None


class RowTimes:
    """The time of each row, where a `Timeline` gives only their order. Takes the columns so named, likeliest first."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._times = _Times(names[0], any_number=False) if names else None
        self._counts: list[Floats] | None = []
        """The column as plain numbers, such as days since the shop opened, for as long as it is that."""
        self._blanks = 0

    def add(self, sheet: Sheet) -> None:
        if not self._times:
            return
        column = self._column(sheet)
        self._times.add(Sheet({self._times.name: column}, sheet.row_numbers))
        self._blanks += int(column.counts()[[text.casefold() in MISSING for text in column.texts]].sum())
        if self._counts is not None and all(text.isascii() and text.isdigit() for text in column.texts):
            self._counts.append(np.array(column.texts, np.float64)[column.codes])
        else:
            self._counts = None

    def read(self, rows: int, notes: list[str]) -> tuple[Floats, Floats | None]:
        """What to sort the rows by, and their Unix seconds if those are known."""
        if not self._times or self._blanks == rows:
            notes.append("No column holds a time, so the rows are taken in the file's order, as oldest first.")
            return np.zeros(rows), None
        name, readings = self._times.name, self._times.readings()
        if not readings and self._counts and np.median(counts := np.concatenate(self._counts)) < UNIX_SECONDS[0]:
            notes.append(f"Column {name!r} holds numbers that are no dates, so it gives only the rows' order.")
            return counts, None
        if not readings:
            place = self._times.unreadable_cell or f"column {name!r}"
            raise InputError(f"{place}, which is no time. Write times as 2026-03-01 14:30, or as Unix seconds.")
        if self._blanks:
            notes.append(f"Rows with no time take that of the row above: {self._blanks:,} in column {name!r}.")
        if np.array_equal(readings[0], readings[-1]):
            return readings[0], readings[0]
        if len(in_order := list(filter(_is_sorted, readings))) == 1:
            first = "day" if in_order[0] is readings[0] else "month"
            notes.append(f"Column {name!r} is read with the {first} first, as only so are the rows in order.")
            return in_order[0], in_order[0]
        raise InputError(f"column {name!r} could have the day or the month first. Write dates as 2026-03-01.")

    def _column(self, sheet: Sheet) -> Column:
        """Joins a time of day to the date in another column."""
        first, *others = (sheet.columns[name] for name in self._names)
        if not others or not all(_CLOCK.fullmatch(text) or not text for text in first.texts):
            return first
        joined = [f"{day} {clock}".strip() for day, clock in zip(others[0].cells(), first.cells(), strict=True)]
        texts, codes = np.unique(np.array(joined, object), return_inverse=True)
        return Column(texts.tolist(), codes)


class _Times:
    def __init__(self, name: str, any_number: bool = True) -> None:
        """With `any_number`, every number in a column that surely holds times is one, in whatever unit."""
        self.name = name
        self.is_named = not any_number or bool(_ROW_TIME.fullmatch(name))
        self.unreadable_cell = ""
        self._parts: dict[tuple[str, ...], list[Floats]] = {_DAY_FIRST: [], _MONTH_FIRST: []}
        self._is_sure = any_number and name.casefold() in ("meta:time", "timestamp")
        self._has_times = self._is_sure or not any_number

    def add(self, sheet: Sheet) -> None:
        column = sheet.columns[self.name]
        plain: dict[str, float | None] = {}  # a cache of the times that do not depend on the order of day and month
        for days in list(self._parts):
            if isinstance(seconds := self._read(column, days, plain), str):
                del self._parts[days]
                if not self._parts and self.is_named and self._has_times:
                    self.unreadable_cell = sheet.cell(self.name, seconds)
            else:
                self._parts[days].append(seconds)

    def readings(self) -> list[Floats]:
        """The times read day first and month first, where each is possible. An empty cell takes the time above it."""
        readings = []
        for seconds in map(np.concatenate, self._parts.values()):
            if len(known := np.flatnonzero(~np.isnan(seconds))):
                above = np.searchsorted(known, np.arange(len(seconds)), "right") - 1
                readings.append(seconds[known[np.maximum(above, 0)]])
        return readings

    def _read(self, column: Column, days: tuple[str, ...], plain: dict[str, float | None]) -> Floats | str:
        """For each row its time, or else the first text that is no time."""
        values = []
        for text in column.texts:
            if text not in plain:
                plain[text] = _plain_time(text, self._is_sure)
            if (value := plain[text]) is None and (value := _written_seconds(text, days)) is None:
                return text
            self._has_times |= not math.isnan(value)
            values.append(value)
        return np.array(values, np.float64)[column.codes]


def _time_ranks(name: str, readings: list[Floats], is_export: bool, notes: list[str]) -> Indexes | None:
    orders = [_order(seconds) for seconds in [each for each in readings if _is_sorted(each)][:1] or readings]
    if not np.array_equal(orders[0], orders[-1]):
        notes.append(
            f"The rows are taken in the file's order, as column {name!r} could have the day or the month first. "
            "To take them in order of time, write dates as 2026-03-01."
        )
        return None
    steps = np.diff(time_ranks := np.argsort(orders[0]))
    # An export is in the order in which the node learned, which delayed rewards make a little unlike that of time.
    if (steps > 0).all() or (is_export and (steps < 0).sum() <= 2 * (steps > 0).sum()):
        return None
    notes.append(f"The rows are not oldest first, so they are taken in the order of column {name!r}.")
    return time_ranks


def _order(seconds: Floats) -> Indexes:
    """Sorts rows by time. A file that is newest first is reversed whole, so rows with equal times are too."""
    steps = np.diff(seconds)
    if (steps <= 0).all() and steps.any():
        return np.arange(len(seconds))[::-1]
    return np.argsort(seconds, kind="stable")


def _is_sorted(seconds: Floats) -> bool:
    steps = np.diff(seconds)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _only_falls(seconds: Floats) -> bool:
    steps = np.diff(seconds)
    return bool((steps <= 0).all() and (steps < 0).sum() >= _FALLING_TIMES)


def _plain_time(text: str, is_sure: bool) -> float | None:
    """The time in a number or in ISO 8601; NaN if missing. With `is_sure`, any number counts as a time."""
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        if is_sure:
            return number
        if SERIAL_DAYS[0] <= number <= SERIAL_DAYS[1]:
            return (number - _SERIAL_1970) * _DAY_S
        if not COMPACT_DAYS[0] <= number <= COMPACT_DAYS[1]:
            return next((s for unit in UNIX_UNITS if UNIX_SECONDS[0] <= (s := number / unit) <= UNIX_SECONDS[1]), None)
    try:
        time = datetime.datetime.fromisoformat(text)
    except ValueError:
        return math.nan if text.casefold() in MISSING or text == "NaT" else None
    return (time if time.tzinfo else time.replace(tzinfo=datetime.UTC)).timestamp()


def _written_seconds(text: str, days: tuple[str, ...]) -> float | None:
    if not (found := _WRITTEN.fullmatch(text)) or (midnight := _midnight(found[1], days)) is None:
        return None
    hour, minute, second, half, sign, zone_hours, zone_minutes = found.groups("0")[1:]
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.casefold() == "pm")
    zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
    return midnight + 3600 * hours + 60 * (int(minute) - zone) + float(second.replace(",", "."))


@lru_cache(maxsize=4096)
def _midnight(day: str, days: tuple[str, ...]) -> float | None:
    for form in days:
        with contextlib.suppress(ValueError):
            parsed = datetime.datetime.strptime(re.sub(r"[-/., ]+", " ", day).strip(), form)
            return parsed.replace(tzinfo=datetime.UTC).timestamp()
    return None
