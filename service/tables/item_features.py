"""Finds the fields of a feed's payloads that are worth learning from, and their kinds."""

from __future__ import annotations

import random
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Literal

from learner_core.item_features import read_item_features
from learner_core.setup import MAX_FEATURES, MAX_TEXT_BYTES, ItemFeature
from service.tables.feed import FeedItem
from service.tables.names import words
from service.tables.table import MONEY_NAME

_SAMPLE_ITEMS = 10_000
_LONG_TEXT = 150  # mean characters
_MOST = 0.9
_FEW_VALUES = 20

_LEFT_OUT = re.compile(
    r"\b(url|uri|links?|href|src|handle|slug|permalink|images?|img|photos?|pictures?|thumbnails?"
    r"|sku|uuid|guid|gtin|ean|upc|isbn|asin|mpn|barcode|parent|identifier|upsells|cross sells"
    r"|stock|inventory|qty|quantity|availability|available|published|status|visibility|backorders|position"
    r"|costs?|cogs|margin|wholesale|(purchase|buy|buying|supplier) price|compare at"
    r"|body|html|seo|note|date|created|updated|modified|tax|taxable|shipping|fulfillment|download"
    r"|unit|grams|allow|visible|global|individually|(option|attribute) \d+ name)\b"
)
_ID = re.compile(r"(.* )?(id|ids|code)")
_TITLE = re.compile(r"((product|item|movie|book) )?(title|name)|titel|titre|nom|nombre|headline")
_DESCRIPTION = re.compile(r"\b(description|desc|summary|overview)\b")
_CATEGORY = re.compile(
    r"\b(year|category|categories|genres?|brands?|vendor|maker|manufacturer|type|department|aisle|colou?r|size"
    r"|author|artist|collection)\b"
)
_LINK_OR_DATE = re.compile(r"https?://|www\.|/\S+$|\S+\.(jpe?g|png|gif|webp)$|\d{4}-\d\d-\d\d", re.IGNORECASE)


def find_item_features(items: Iterable[FeedItem]) -> tuple[ItemFeature, ...]:
    """Leaves out links, images, ids, barcodes, stock levels, purchase costs and long descriptions."""
    payloads = [item.payload for item in items]
    if len(payloads) > _SAMPLE_ITEMS:
        payloads = random.Random(0).sample(payloads, _SAMPLE_ITEMS)
    fields: dict[str, list[Any]] = defaultdict(list)
    for payload in payloads:
        for name, value in payload.items():
            if value not in (None, "", []):
                fields[name].append(value)
    has_title = any(_TITLE.fullmatch(words(name)) for name in fields)
    found = [
        ItemFeature(name, kind)
        for name, values in fields.items()
        if len(name.encode()) <= MAX_TEXT_BYTES
        and not (has_title and _DESCRIPTION.search(words(name)))
        and (kind := _kind(words(name), values, len(payloads)))
    ]
    return tuple(found[:MAX_FEATURES])


def _kind(name: str, values: Sequence[Any], items: int) -> Literal["text", "category", "number"] | None:
    parts = [part for value in values for part in (value if isinstance(value, list) else [value])]
    texts = list(map(str, parts))
    is_category = bool(_CATEGORY.search(name))
    if _LEFT_OUT.search(name) or (_ID.fullmatch(name) and not is_category):
        return None
    if any(isinstance(part, (dict, list)) for part in parts) or 2 * _count(_LINK_OR_DATE, texts) > len(texts):
        return None
    if _TITLE.fullmatch(name):
        return "text"
    distinct = len({piece for text in texts for piece in text.split("|")})
    if distinct == 1 and len(values) == items > 1:
        return None
    if is_category or all(isinstance(part, bool) for part in parts):
        return "category"
    if _are_numbers(name, values):
        return "number"
    if sum(map(len, texts)) > _LONG_TEXT * len(texts):
        return None
    if 2 * distinct <= len(texts):
        return "category"
    if 2 * sum(" " in text or not text.isascii() for text in texts) > len(texts):
        return "text"
    return "category" if distinct <= _FEW_VALUES and distinct < len(texts) else None


def _count(pattern: re.Pattern[str], texts: Iterable[str]) -> int:
    return sum(bool(pattern.match(text)) for text in texts)


def _are_numbers(name: str, values: Sequence[Any]) -> bool:
    """Only a price may have text beside it, as in 12.00 EUR: the units of sizes and weights differ."""
    if not MONEY_NAME.search(name):
        return sum(type(value) in (int, float) for value in values) >= _MOST * len(values)
    declared = [ItemFeature(name, "number")]
    return sum(bool(read_item_features(declared, {name: value})[0]) for value in values) >= _MOST * len(values)
