"""Turns what a caller sent into a context: floats for numbers, lower case for categories, no entry where missing."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Container, Iterable, Mapping

import numpy as np

from learner_core.setup import MAX_TEXT_BYTES, Setup

Context = dict[str, float | str]

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]*))[.,]00?")  # not 1.000, which may be a thousand


class ContextError(ValueError):
    def __init__(self, feature: str, problem: str) -> None:
        super().__init__(f"feature {feature!r}: {problem}")
        self.feature = feature
        self.problem = problem


def read_context(setup: Setup, raw: Mapping[str, object], *, lenient: bool = False) -> tuple[Context, list[str]]:
    """Returns the context and the undeclared names. A bad value raises `ContextError`, or is missing if lenient."""
    context: Context = {}
    undeclared = []
    kinds = setup.is_number
    for name, value in raw.items():
        is_number = kinds.get(name)
        if is_number is None:
            undeclared.append(name)
        elif value is not None:
            try:
                context[name] = number(value) if is_number else category(value)
            except ValueError as error:
                if not lenient:
                    raise ContextError(name, str(error)) from None
    return context, undeclared


def number(value: object) -> float:
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, (int, str, numbers.Real)):
            raise ValueError(f"expected a number, got {_describe(value)}")
        try:
            value = float(value)
        except ValueError:
            raise ValueError(f"expected a number, got {_describe(value)}") from None
        except OverflowError:
            value = math.inf
    if not math.isfinite(value):
        raise ValueError(f"expected a finite number, got {value}; use null for a missing value")
    return value


def category(value: object) -> str:
    if isinstance(value, float) and value.is_integer():  # JSON does not tell 3.0 from 3
        value = int(value)
    if not isinstance(value, (str, int, np.integer, np.bool_)):
        raise ValueError(f"expected text, an integer or a boolean, got {_describe(value)}")
    text = str(value).strip()
    if len(text.encode()) > MAX_TEXT_BYTES:
        raise ValueError(f"a category value is at most {MAX_TEXT_BYTES} bytes")
    return text.casefold()


def folded(text: str) -> str:
    """The one form of a category's spellings: any spaces between words, accents either way, and 1.0 for 1."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = " ".join(text.split())
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


class Spellings:
    """Matches a category to the values of a model or a config, which need not be folded."""

    def __init__(self, values: Iterable[str]) -> None:
        self._unfolded = {form: value for value in values if (form := folded(value)) != value}

    def match(self, text: str, known: Container[str]) -> str:
        """A known spelling stays itself, so that a model which holds two of them keeps them apart."""
        if text in known:
            return text
        form = folded(text)
        return form if form in known else self._unfolded.get(form, form)


def _describe(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return repr(value[:40])
    if isinstance(value, float):
        return repr(value)
    kind = type(value).__name__
    return {"list": "a list", "dict": "an object"}.get(kind, kind)
