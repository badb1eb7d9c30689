"""The export's column `meta:exact`, which keeps the exact form of any text that reading a table would alter.

The table reader trims, normalises and folds text. Text is "tidy" if it comes through that unchanged.
"""

from __future__ import annotations

import json
import unicodedata
from functools import lru_cache

import msgspec
from msgspec import Struct

from learner_core.context import Context, folded
from learner_core.setup import MAX_TEXT_BYTES
from service.tables.numbers import MISSING
from service.tables.spreadsheet import is_rounded


class Exact(Struct, omit_defaults=True):
    context: Context = {}
    item: str | None = None
    event_id: str | None = None

    def cell(self) -> str | None:
        """The column's value: JSON in ASCII, which no reader normalises. None if the row needs none."""
        return json.dumps(msgspec.to_builtins(self)) if self.context or self.item or self.event_id else None


@lru_cache(maxsize=4096)
def tidy(text: str) -> str:
    """A form that a reader leaves as it is."""
    return unicodedata.normalize("NFC", "".join(filter(str.isprintable, text)).strip())


def is_tidy(text: str) -> bool:
    return bool(text) and tidy(text) == text


@lru_cache(maxsize=4096)
def is_tidy_value(text: str) -> bool:
    """Tidy, and not a word such as "NA" that a reader takes for a missing value."""
    return is_tidy(text) and text.casefold() not in MISSING and fits(text)


@lru_cache(maxsize=4096)
def is_tidy_category(text: str) -> bool:
    return is_tidy_value(text) and folded(text) == text and not is_rounded(text)


def is_readable(text: str) -> bool:
    """Whether the table reader accepts it as an item's id or a category's value."""
    return fits(text) and not is_rounded(folded(tidy(text)))


def fits(text: str) -> bool:
    """Whether it is within the size limit, also once normalised. Case folding and normalising can lengthen text."""
    return max(len(form.encode()) for form in (text, unicodedata.normalize("NFC", text))) <= MAX_TEXT_BYTES
