"""An item's terms: its categories' values, its numbers' sizes and its texts' words."""

from __future__ import annotations

import math
import re
import unicodedata

from learner_core.rank.kernels.layout import TERMS
from learner_core.setup import ItemValues

SEPARATOR = "\x1f"
"""Between a category's name and its value. No word has it."""

_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff"
"""Thai, Lao, Burmese, Khmer, kana and Han, which put no spaces between words."""
_MARKS = "\u0300-\u036f\u0591-\u05c7\u0610-\u061a\u064b-\u065f\u0900-\u0963\u0966-\u0dff"
"""Vowel signs and accents, which `\\w` does not match."""
_WORD = re.compile(rf"([{_UNSPACED}]+)|((?:[^\W{_UNSPACED}]|[{_MARKS}]){{2,40}})")
_PLAIN_WORD = re.compile(r"\w{2,40}")


def terms_of(features: ItemValues) -> list[str]:
    """At most TERMS. Each category's first value leads, as only the first few terms get cells.

    >>> [term.replace(SEPARATOR, "=") for term in terms_of((("title", "Blue 雨傘立"), ("price", 12.0)))]
    ['price=8 to 16', 'blue', '雨傘', '傘立', 'price 12.0']
    """
    first, further, rest = [], [], []
    for name, value in features:
        if isinstance(value, str):
            rest += words(value)
        elif isinstance(value, tuple):
            first += [name + SEPARATOR + each for each in value[:1]]
            further += [name + SEPARATOR + each for each in value[1:]]
        else:
            first.append(name + SEPARATOR + _size(value))
            rest.append(f"{name} {float(value)}")
    return list(dict.fromkeys(first + further[: TERMS // 2] + rest))[:TERMS]


def words(text: str) -> list[str]:
    """In a script without spaces, each pair of neighbouring characters is a word."""
    if text.isascii():
        return _PLAIN_WORD.findall(text.lower())
    found = []
    for unspaced, word in _WORD.findall(unicodedata.normalize("NFKC", text).casefold()):
        found += [word] if word else [unspaced[at : at + 2] for at in range(max(len(unspaced) - 1, 1))]
    return found


def _size(number: float) -> str:
    """The two powers of 2 that it lies between."""
    bound = math.copysign(2.0 ** (math.frexp(number)[1] - 1), number) if number else 0.0
    return f"{bound:g} to {2 * bound:g}"
