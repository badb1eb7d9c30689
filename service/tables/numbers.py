"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5, with a currency sign or as a percentage."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from service.errors import InputError
from service.tables.sheet import Sheet

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
# Among text these may be real values.
_MISSING_NUMBER = MISSING | {"none", "?", "-", "–", "—", "."}

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.ASCII | re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(([, '’]\d{3})+|(,\d\d)+,\d{3})(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?", re.ASCII),
}
_SIGNS = re.compile(r"\s*[$€£¥₹]\s*|\s*%$")
_CURRENCY = re.compile(r"^[A-Z]{3}\s|\s[A-Z]{3}$")
_SURELY_POINT = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)  # a short cut for the commonest case
_INFINITE = (math.inf, -math.inf)


def parse(text: str, mark: str) -> float | None:
    """NaN for a missing value, and None for text that is no number under this decimal mark."""
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    if text.casefold() in _MISSING_NUMBER:
        return math.nan
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    divisor = 100 if text.endswith("%") else 1
    text = _SIGNS.sub("", text, count=1)
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[^0-9+{mark}-]", "", text)
    elif ("," if mark == "." else ".") in text:
        return None
    text = text.replace(",", ".")
    return float(text) / divisor if _PLAIN.fullmatch(text) else None


def is_positive(text: str) -> bool | None:
    """Whether a count is above 0; None if it is no number. Accounts write −2 as (2) or 2-, and exports as '-2."""
    digits = text.lstrip("'(").rstrip(")-")
    count = next((value for mark in ".," if (value := parse(digits, mark)) is not None), math.nan)
    return None if math.isnan(count) else count > 0 and not text.endswith((")", "-"))


@dataclass
class DecimalMarks:
    """What a column's texts say about its decimal mark."""

    has_comma: bool = False
    point: int = 0
    """How many of the texts are numbers only if the decimal mark is a point. `comma` is the same for a comma."""
    comma: int = 0

    def add(self, texts: list[str]) -> None:
        for text in texts:
            if "," in text:
                self.has_comma = True
            elif "." not in text:
                continue
            if _SURELY_POINT.fullmatch(text):
                self.point += 1
            else:
                point, comma = (parse(_CURRENCY.sub("", text), mark) is not None for mark in ".,")
                self.point += point and not comma
                self.comma += comma and not point

    def proved(self) -> str | None:
        comma = self.comma if self.has_comma else 0
        return None if self.point == comma else "." if self.point > comma else ","


@dataclass(frozen=True)
class Numbers:
    proved: Mapping[str, str]
    """The decimal mark of each column whose own numbers show it."""
    decimal: str | None
    """The decimal mark of the other columns, where it is known."""
    separator: str | None

    def read(self, sheet: Sheet, name: str) -> list[float | None]:
        """One value for each of the column's texts, as `parse` gives it. Stops at one that could mean two numbers."""
        column = sheet.columns[name]
        mark = "." if column.typed else self.proved.get(name, self.decimal)
        values = [parse(text, mark or ".") for text in column.texts]
        if mark is None:
            for text, value in zip(column.texts, values, strict=True):
                if value is not None and ("," in text or (self.separator == ";" and "." in text)):
                    _refuse_ambiguous(sheet, name, text, value)
        return [None if value in _INFINITE else value for value in values]


def _refuse_ambiguous(sheet: Sheet, name: str, text: str, value: float) -> None:
    other = parse(text, ",")
    if other is not None and other != value and not math.isnan(other):
        raise InputError(
            f"{sheet.cell(name, text)}, which could be {value:g} or {other:g}. "
            "Say which mark is the decimal one with --decimal . or --decimal ,"
        )
