"""Takes an item's features from its payload."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence

from learner_core.context import category
from learner_core.setup import ItemFeature, ItemValues

MAX_TEXT_CHARS = 300
MAX_VALUES = 16
"""Only the start of a text, and the first values of a category, are learned from."""

_AMOUNT = re.compile(r"[^\d+-]{0,5}?([+-]?\d[\d.,' \u00a0\u202f]*?)\s*[^\d\s.,]{0,5}\.?")
_MAX_AMOUNT_CHARS = 64
_BARE_FRACTION = re.compile(r"(?<![\w.,])([.,])(?=\d)")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def read_item_features(declared: Sequence[ItemFeature], payload: Mapping[str, object]) -> tuple[ItemValues, list[str]]:
    """Also returns the names of the features whose values cannot be read, and so are missing.

    >>> declared = [ItemFeature("price", "number"), ItemFeature("colour"), ItemFeature("weight", "number")]
    >>> read_item_features(declared, {"price": "12.00 EUR", "colour": "Red|Blue", "weight": "light"})
    ((('price', 12.0), ('colour', ('red', 'blue'))), ['weight'])
    """
    values, unread = [], []
    for feature in declared:
        if (raw := payload.get(feature.name)) is None or raw == "":
            continue
        try:
            value = _READERS[feature.kind](raw)
        except (ValueError, OverflowError):
            unread.append(feature.name)
        else:
            if value or value == 0:
                values.append((feature.name, value))
    return tuple(values), unread


def _text(raw: object) -> str:
    parts = raw if isinstance(raw, list) else [raw]
    if not all(isinstance(part, (str, int, float)) for part in parts):
        raise ValueError
    return " ".join(map(str, parts))[:MAX_TEXT_CHARS]


def read_category(raw: object, most: int | None = MAX_VALUES) -> tuple[str, ...]:
    parts = raw if isinstance(raw, list) else raw.split("|") if isinstance(raw, str) else [raw]
    values = (
        category(str(part) if isinstance(part, float) and part % 1 else part) for part in parts if part is not None
    )
    return tuple(dict.fromkeys(" ".join(value.split()) for value in values if value))[:most]


def read_number(raw: object) -> float:
    if isinstance(raw, bool) or not isinstance(raw, (str, int, float)):
        raise ValueError
    try:
        number = float(raw)
    except ValueError:
        number = _amount(str(raw).strip())
    if not math.isfinite(number):
        raise ValueError
    return number


def _amount(text: str) -> float:
    """A number with a currency or a unit beside it, in either convention: $1,299.00 or 1.299,00 €."""
    if len(text) > _MAX_AMOUNT_CHARS or not (found := _AMOUNT.fullmatch(_BARE_FRACTION.sub(r"0\1", text))):
        raise ValueError
    digits = re.sub(r"['\s]", "", found[1])
    last = "," if digits.rfind(",") > digits.rfind(".") else "."
    if _GROUPED[last].fullmatch(digits) and (last == "," or digits.count(".") > 1):
        return float(digits.replace(last, ""))
    return float(digits.replace("." if last == "," else ",", "").replace(",", "."))


_READERS: dict[str, Callable[[object], str | float | tuple[str, ...]]] = {
    "text": _text,
    "category": read_category,
    "number": read_number,
}
