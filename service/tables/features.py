"""Reads a feature's cells, and finds its range or its values in bounded memory."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from learner_core.context import Spellings, category
from learner_core.setup import MAX_CATEGORY_VALUES, Feature, Floats
from service.errors import InputError, listed
from service.tables.columns import usual_range
from service.tables.layout import Roles, matching
from service.tables.numbers import MISSING, Numbers
from service.tables.sheet import Sheet
from service.tables.spreadsheet import ROUNDED, is_rounded

_SAMPLE_NUMBERS = 100_000
_COUNTED_VALUES = 20 * MAX_CATEGORY_VALUES


@dataclass(frozen=True)
class FeatureColumn:
    name: str
    feature: Feature
    numbers: Numbers

    def read(self, sheet: Sheet) -> NDArray[Any]:
        """For each row a float or folded text; NaN where it is missing."""
        values = self._numbers(sheet) if self.feature.kind == "number" else self._categories(sheet)
        return values[sheet.columns[self.name].codes]

    def _numbers(self, sheet: Sheet) -> Floats:
        values = self.numbers.read(sheet, self.name)
        if None in values:
            place = sheet.cell(self.name, sheet.columns[self.name].texts[values.index(None)])
            raise InputError(f"{place}, and the feature is a number. Correct or empty that cell.")
        return np.array(values, np.float64)

    def _categories(self, sheet: Sheet) -> NDArray[Any]:
        declared, spellings = frozenset(self.feature.values), Spellings(self.feature.values)
        missing = MISSING - declared  # "NA" may be declared, for North America
        folded: list[str | float] = []
        for text in sheet.columns[self.name].texts:
            try:
                # Folding can lengthen it, and a node checks what it is sent.
                value = category(spellings.match(category(text), declared))
            except ValueError as error:
                place = sheet.cell(self.name, text)
                raise InputError(f"{place}: {error}. Leave the column out with --ignore.") from None
            if is_rounded(value) and value not in declared:
                raise InputError(f"{sheet.cell(self.name, text)}, {ROUNDED}")
            folded.append(math.nan if value in missing or not value else value)
        return np.array(folded, object)


class ColumnSummary:
    """Finds a number's range or a category's values. A long column is sampled, and its rarest values are dropped."""

    def __init__(self, feature: Feature) -> None:
        self._feature = feature
        self._counts: Counter[str] = Counter()
        self._sample, self._ends = np.empty(0), np.empty(0)
        self._share = 1.0
        self._random = np.random.default_rng(0)

    def add(self, values: NDArray[Any]) -> None:
        if self._feature.kind == "number":
            self._add_numbers(values[~np.isnan(values)])
            return
        self._counts.update(value for value in values.tolist() if isinstance(value, str))
        if len(self._counts) > 2 * _COUNTED_VALUES:
            self._counts = Counter(dict(self._counts.most_common(_COUNTED_VALUES)))

    def feature(self) -> Feature:
        if self._feature.kind == "number":
            low, high = usual_range(self._sample if self._share == 1 else np.append(self._sample, self._ends))
            return replace(self._feature, min=low, max=high)
        common = self._counts.most_common(MAX_CATEGORY_VALUES)
        return replace(self._feature, values=tuple(sorted(value for value, _ in common)))

    def _add_numbers(self, numbers: Floats) -> None:
        if len(known := np.append(numbers, self._ends)):
            self._ends = np.array([known.min(), known.max()])
        self._sample = np.append(self._sample, self._subsample(numbers, self._share))
        while len(self._sample) > _SAMPLE_NUMBERS:
            self._sample, self._share = self._subsample(self._sample, 0.5), self._share / 2

    def _subsample(self, numbers: Floats, share: float) -> Floats:
        return numbers[self._random.random(len(numbers)) < share]


def match_features(features: Sequence[Feature], roles: Roles, notes: list[str]) -> dict[str, Feature]:
    """Matches the config's features to the file's columns. The result is keyed by column."""
    columns = {name: column for column, name in roles.features.items()}
    declared = {feature.name for feature in features}
    matched, absent = {}, []
    for feature in features:
        free = [name for name in columns if name == feature.name or name not in declared]
        if len(found := matching(feature.name, free)) > 1:
            raise InputError(f"the feature {feature.name!r} could be any of {listed(found)}. Rename or --ignore one.")
        if found:
            matched[columns.pop(found[0])] = feature
        else:
            absent.append(feature.name)
    if absent:
        notes.append(f"Features that have no column count as missing: {listed(absent)}.")
    if columns:
        notes.append(f"Columns that are no feature of the node are left out: {listed(columns.values())}.")
    return matched
