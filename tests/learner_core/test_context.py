import math

import numpy as np
import pytest

from learner_core.context import ContextError, Spellings, folded, read_context
from learner_core.setup import MAX_TEXT_BYTES, Feature, Setup

SETUP = Setup(features=(Feature("age"), Feature("device", "category")))


@pytest.mark.parametrize("value", [34, 34.0, "34", " 3.4e1 ", np.int64(34), np.float32(34)])
def test_a_number_is_read_as_a_float(value):
    context, _ = read_context(SETUP, {"age": value})
    assert context == {"age": 34.0} and type(context["age"]) is float


@pytest.mark.parametrize(("value", "text"), [(" Mobile ", "mobile"), (3, "3"), (3.0, "3"), (True, "true"), ("", "")])
def test_a_category_ignores_case_and_outer_spaces(value, text):
    assert read_context(SETUP, {"device": value}) == ({"device": text}, [])


def test_null_is_missing_and_undeclared_names_are_listed():
    assert read_context(SETUP, {"age": None, "email": "a@example.org"}) == ({}, ["email"])


@pytest.mark.parametrize(
    ("name", "value"),
    [("age", v) for v in ["old", "", "nan", math.nan, math.inf, 10**400, True, [1], {}]]
    + [("device", v) for v in [1.5, math.nan, [], {}, "é" * (MAX_TEXT_BYTES // 2 + 1), "\ud800"]],
    ids=lambda value: ascii(value)[:12],
)
def test_a_bad_value_names_its_feature_or_is_missing_if_lenient(name, value):
    with pytest.raises(ContextError, match=name) as error:
        read_context(SETUP, {name: value})
    assert error.value.feature == name
    assert read_context(SETUP, {name: value}, lenient=True) == ({}, [])


@pytest.mark.parametrize(
    ("text", "form"),
    [("a\u00a0 b\u200b", "a b"), ("e\u0301", "é"), ("1.0", "1"), ("-20,00", "-20")]
    + [(same, same) for same in ("2.10", "1.000", "01.0", "1.0.0")],
)
def test_spellings_fold_to_one_form(text, form):
    assert Spellings([]).match(text, ()) == folded(text) == form


def test_a_stored_spelling_keeps_its_matches_and_gains_the_others():
    stored = ["a b", "a\u00a0b", "1.0"]
    sent = [*stored, "a  b", "1"]
    assert [Spellings(stored).match(text, stored) for text in sent] == [*stored, "a b", "1.0"]
