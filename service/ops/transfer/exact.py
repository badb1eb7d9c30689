"""The column `meta:exact`: the texts of a row that a table reader would tidy, and so change."""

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
        """In ASCII, which no reader normalises."""
        return json.dumps(msgspec.to_builtins(self)) if self.context or self.item or self.event_id else None


@lru_cache(maxsize=4096)
def tidy(text: str) -> str:
    """A form that a reader leaves as it is."""
    return unicodedata.normalize("NFC", "".join(filter(str.isprintable, text)).strip())


def is_tidy(text: str) -> bool:
    return bool(text) and tidy(text) == text


@lru_cache(maxsize=4096)
def is_tidy_value(text: str) -> bool:
    """For a column that may have gaps, where a reader takes "NA" for one."""
    return is_tidy(text) and text.casefold() not in MISSING and fits(text)


@lru_cache(maxsize=4096)
def is_tidy_category(text: str) -> bool:
    return is_tidy_value(text) and folded(text) == text and not is_rounded(text)


def is_readable(text: str) -> bool:
    """Whether a reader takes it for an item or a category."""
    return fits(text) and not is_rounded(folded(tidy(text)))


def fits(text: str) -> bool:
    """Folding a category's case, or normalising it, can take it past the limit that it was checked against."""
    return max(len(form.encode()) for form in (text, unicodedata.normalize("NFC", text))) <= MAX_TEXT_BYTES
