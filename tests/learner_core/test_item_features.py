import pytest

from learner_core.item_features import read_item_features
from learner_core.setup import ItemFeature


@pytest.mark.parametrize(
    ("kind", "raw", "expected"),
    [
        ("number", "12.00 EUR", 12.0),
        ("number", "$1,299.00", 1299.0),
        ("number", "1.299,50 €", 1299.5),
        ("number", "12,5", 12.5),
        ("number", "$.99", 0.99),
        ("number", 0, 0.0),
        ("category", ["Red", " red ", 3], ("red", "3")),
        ("category", "Crime|Drama", ("crime", "drama")),
        ("text", ["two", "parts"], "two parts"),
    ],
)
def test_a_value_is_read_as_its_kind(kind, raw, expected):
    assert read_item_features([ItemFeature("f", kind)], {"f": raw}) == ((("f", expected),), [])


@pytest.mark.parametrize(("kind", "raw"), [("number", "on request"), ("number", "nan"), ("number", True), ("text", {})])
def test_a_value_that_cannot_be_read_is_missing_and_named(kind, raw):
    assert read_item_features([ItemFeature("f", kind), ItemFeature("absent")], {"f": raw}) == ((), ["f"])
