"""Whether a feed's rows are published and in stock, in the words of Shopify, WooCommerce and Google Merchant."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from service.errors import listed
from service.tables.names import bare, named
from service.tables.numbers import is_positive

Columns = Mapping[str, Sequence[Any]]

_PUBLISHED = "published ispublished publishedononlinestore active isactive enabled visible"
_STATUS = "status poststatus productstatus visibility visibilityincatalog visibilityincatalogue"
_IN_STOCK = "available isavailable availability instock isinstock stockstatus"
_QUANTITY = (
    "variantinventoryqty inventoryquantity stock stockquantity stockqty stocklevel inventory quantityavailable "
    "quantity qty"
)
_BACKORDERS = "variantinventorypolicy continuesellingwhenoutofstock backordersallowed backorders"
_TRACKER = "variantinventorytracker inventorytracker"

_NO = "false no n falsch nein faux non"
_YES = "true yes y wahr ja vrai oui"
_HIDDEN = "draft archived unlisted private pending hidden trash inactive disabled unpublished discontinued deleted"
_GONE = "outofstock soldout unavailable notavailable notinstock discontinued"
_ON_SALE = "instock available preorder presale backorder onbackorder limitedavailability availablefororder buildtoorder"


def _meanings(yes: str, no: str) -> Callable[[str], bool | None]:
    """A number counts as true if it is above 0: WooCommerce publishes with 1, and keeps a draft as −1."""
    meanings = dict.fromkeys(yes.split(), True) | dict.fromkeys(no.split(), False)

    def read(text: str) -> bool | None:
        if (positive := is_positive(text)) is not None:
            text = str(positive)
        return meanings.get(bare(text.split("schema.org/")[-1]))

    return read


def published(columns: Columns, rows: int) -> list[bool]:
    flags = _read(columns, _PUBLISHED, _meanings("", f"{_NO} {_HIDDEN}"))
    flags += _read(columns, _STATUS, _meanings("", f"{_HIDDEN} {_GONE}"))
    return [False not in row for row in zip(*flags, strict=True)] if flags else [True] * rows


def in_stock(columns: Columns, rows: int, notes: list[str]) -> list[bool | None]:
    """None where a row does not say. What the shop says goes before a count, which may allow for back orders."""
    says = _meanings(f"{_YES} {_ON_SALE}", f"{_NO} {_GONE}")
    for name in named(_IN_STOCK, columns):
        texts = dict.fromkeys(str(cell) for cell in columns[name] if cell is not None)
        if unknown := [text for text in texts if says(text) is None]:
            notes.append(f"Column {name!r} holds {listed(unknown, 3)}, which is not taken for 'out of stock'.")
    answers = _read(columns, _IN_STOCK, says)
    for counts in _read(columns, _QUANTITY, is_positive)[:1]:
        waived = _read(columns, _BACKORDERS, _meanings(f"{_YES} continue notify", ""))
        waived += [[cell in (None, "") for cell in columns[name]] for name in named(_TRACKER, columns)]
        answers.append([has if has is None else has or any(rest) for has, *rest in zip(counts, *waived, strict=True)])
    if not answers:
        return [None] * rows
    return [next((answer for answer in row if answer is not None), None) for row in zip(*answers, strict=True)]


def _read(columns: Columns, usual: str, read: Callable[[str], bool | None]) -> list[list[bool | None]]:
    read = cache(read)
    return [[None if cell is None else read(str(cell)) for cell in columns[name]] for name in named(usual, columns)]
