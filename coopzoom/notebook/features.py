"""Features as a user declares them, or as a table shows them, and the contexts that go with them."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopzoom.notebook.arguments import is_collection, plain, shown
from coopzoom.notebook.frames import Frame, is_data_frame, named_values, read_frame
from learner_core.context import Context, ContextError, Spellings, category, number, read_context
from learner_core.setup import MAX_CATEGORY_VALUES, MAX_FEATURES, Feature, Setup
from service.errors import listed
from service.tables.columns import usual_range

Columns = tuple[NDArray[Any], ...]


def read_features(features: Any) -> tuple[Feature, ...]:
    if is_data_frame(features):
        return read_columns(read_frame("features", features), None)[0]
    if not is_collection(features):
        raise ValueError(f"features must be a list of names, a dict or a data frame, not {shown(features)}.")
    pairs = features.items() if isinstance(features, Mapping) else [(name, "number") for name in features]
    return _checked([_declared(name, kind) for name, kind in pairs])


def read_columns(frame: Frame, declared: Sequence[Feature] | None) -> tuple[tuple[Feature, ...], Columns]:
    """The table fills in the ranges and values that were not declared."""
    cells = {str(name) if frame.named else f"x{name + 1}": column for name, column in frame.columns.items()}
    if declared is None:
        declared = _checked([_guessed(name, column) for name, column in cells.items()])
    elif not frame.named:
        _check_width("Each context", len(cells), declared)
        cells = {feature.name: column for feature, column in zip(declared, cells.values(), strict=True)}
    if absent := [feature.name for feature in declared if feature.name not in cells]:
        raise ValueError(f"The contexts have no {listed(absent)}. Their columns are {listed(cells, 20)}.")
    columns = tuple(_column(feature, cells[feature.name]) for feature in declared)
    return tuple(map(_completed, declared, columns)), columns


def one_context(setup: Setup, given: Any) -> Context:
    if is_data_frame(given):
        frame = read_frame("The context", given)
        if frame.rows > 1:
            raise ValueError(f"The context is a data frame of {frame.rows:,} rows. Give one row at a time.")
        given = frame.row(0)
    values = named_values(given)
    if values is None:
        row = list(given) if is_collection(given) else [given]
        _check_width("The context", len(row), setup.features)
        values = dict(zip(setup.is_number, row, strict=True))
    try:
        context, unknown = read_context(setup, {str(name): plain(value) for name, value in values.items()})
    except ContextError as error:
        raise ValueError(f"The context's {error}.") from None
    if unknown:
        raise ValueError(f"There is no feature {listed(unknown)}. The features are {listed(setup.is_number, 20)}.")
    return context


def _check_width(what: str, width: int, features: Sequence[Feature]) -> None:
    if width != len(features):
        names = listed(feature.name for feature in features)
        raise ValueError(f"{what} must be a dict, or hold one value for each of [{names}]. It holds {width}.")


def _checked(features: list[Feature]) -> tuple[Feature, ...]:
    if len(features) > MAX_FEATURES:
        raise ValueError(f"There are {len(features)} features, and a node takes {MAX_FEATURES}. Name fewer.")
    if twice := [name for name, times in Counter(feature.name for feature in features).items() if times > 1]:
        raise ValueError(f"features names {listed(twice)} twice. Remove one.")
    return tuple(features)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _declared(name: object, kind: Any) -> Feature:
    if not isinstance(name, str) or not name:
        raise ValueError(f"features: a name is text, not {shown(name)}.")
    if isinstance(kind, str) and kind in ("number", "category"):
        return Feature(name, "number" if kind == "number" else "category")
    values = [plain(value) for value in kind] if is_collection(kind) and not isinstance(kind, Mapping) else []
    try:
        if not values:
            raise ValueError(f'expected "number", "category", (min, max) or a list of values, got {shown(kind)}')
        if isinstance(kind, tuple) and len(values) == 2 and not any(isinstance(v, (str, bool)) for v in values):
            low, high = map(number, values)
            if low >= high:
                raise ValueError(f"its min must be below its max, got {shown(kind)}")
            return Feature(name, "number", low, high)
        if len(values) == 2 and all(map(_is_number, values)):
            raise ValueError(f"{shown(kind)} could be a range or two values; write a range as a tuple, values as text")
        if len(folded := sorted(set(map(category, values)))) > MAX_CATEGORY_VALUES:
            raise ValueError(f"at most {MAX_CATEGORY_VALUES:,} values can be listed")
        return Feature(name, "category", values=tuple(folded))
    except ValueError as error:
        raise ValueError(f"Feature {name!r}: {error}.") from None


def _guessed(name: str, cells: Sequence[Any]) -> Feature:
    return Feature(name, "category" if any(isinstance(cell, (str, bool)) for cell in cells) else "number")


def _column(feature: Feature, cells: Sequence[Any]) -> NDArray[Any]:
    declared, spellings = frozenset(feature.values), Spellings(feature.values)
    column = np.full(len(cells), math.nan, np.float64 if feature.kind == "number" else object)
    for row, cell in enumerate(cells):
        try:
            if cell is not None:
                column[row] = number(cell) if feature.kind == "number" else spellings.match(category(cell), declared)
        except ValueError as error:
            raise ValueError(f"Row {row}, feature {feature.name!r}: {error}.") from None
    return column


def _completed(feature: Feature, column: NDArray[Any]) -> Feature:
    if feature.kind == "category":
        counts = Counter(value for value in column if isinstance(value, str))
        seen = tuple(sorted(dict(counts.most_common(MAX_CATEGORY_VALUES))))
        return replace(feature, values=feature.values or seen or ("",))
    if feature.min is not None:
        return feature
    low, high = (0.0, 1.0) if np.isnan(column).all() else usual_range(column)
    return replace(feature, min=low, max=high)
