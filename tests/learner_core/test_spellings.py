import pytest

from learner_core.paper.space import Space
from learner_core.plus.categories import Category
from learner_core.setup import Feature


@pytest.mark.parametrize(("first", "second"), [("new york", "new\u00a0york"), ("1.0", "1"), ("é", "e\u0301")])
def test_learners_take_a_categorys_spellings_for_one_value(first, second):
    category = Category()
    category.declare(())
    category.count(first)
    category.count(second)
    assert len(category.values) == 1
    assert category.code(first) == category.code(second) != category.code("other")
    space = Space([Feature("c", "category", values=(first, "other"))])
    assert space.point({"c": first}) == space.point({"c": second}) != space.point({})


def test_stored_spellings_keep_their_codes():
    stored = ["new york", "new\u00a0york", "1.0"]
    category = Category(stored, [1, 1, 1])
    category.declare(stored)
    assert category.values == stored
    assert len({category.code(value) for value in stored}) == 3
    assert category.code("1") == category.code("1.0")
