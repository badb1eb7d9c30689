import numpy as np
import pytest

import coopzoom

TOPICS = ("tent", "novel", "kettle")
PRODUCTS = {n: {"title": f"{TOPICS[n % 3]} model{n}", "price": np.float32(n)} for n in range(1200)}
FEW = dict(list(PRODUCTS.items())[:6])


def shop(**changes):
    arguments = {"items": FEW, "item_features": {"title": "text", "price": "number"}, "seed": 1}
    return coopzoom.create_learner(**{"algorithm": "dcza-rank"} | arguments | changes)


def test_what_was_taken_together_is_retrieved_from_a_large_catalogue():
    learner = shop(items=PRODUCTS)
    for _ in range(5):
        learner.observe(701, "purchase", past=[300])
    for visit in ({"past": [300]}, {"viewing": [300]}):
        assert "taken together" in learner.explain(**visit)[701].reasons
    assert "taken together" not in learner.explain(past=[5])[701].reasons
    assert 300 not in learner.explain(viewing=[300])
    assert len(learner.explain()) < len(PRODUCTS)


def test_it_learns_from_what_it_knew_of_the_visitor_at_the_choice():
    """These visitors want what is unlike the item in view, against the prior. Only the memo can teach that."""
    learner, hits = shop(items=dict(list(PRODUCTS.items())[:60])), []
    for seen in np.random.default_rng(1).integers(60, size=300):
        for choice in learner.page(count=2, viewing=[seen]):
            hits.append(choice.item % 3 != seen % 3)
            learner.learn(choice, hits[-1])
    assert np.mean(hits[-200:]) > 0.9


@pytest.mark.parametrize("algorithm", ["dcza-rank", "dcza-plus", "dcza", "clup"])
def test_a_page_holds_each_allowed_item_once(algorithm):
    page = coopzoom.create_learner(algorithm, items=range(6)).page(count=5, among=[1, 2, 3, 4], viewing=[2])
    assert sorted(choice.item for choice in page) == [1, 3, 4]
    assert page[-1].probability == pytest.approx(1)


def test_explaining_changes_no_later_choice():
    asked, left_alone = shop(items=PRODUCTS), shop(items=PRODUCTS)
    asked.explain()
    assert asked.page(count=5) == left_alone.page(count=5)


def test_a_simulation_learns_from_item_features():
    visitors = [{"wants": str(number % 3)} for number in range(300)]
    kinds = {id: {"kind": str(id % 3)} for id in range(300)}

    def clicks(**options):
        def reward(context, item):
            return str(item % 3) == context["wants"]

        return coopzoom.simulate(visitors, reward, algorithm="dcza-rank", **options).reward.sum()

    assert clicks(items={"shop": kinds}, item_features={"kind": "category"}) > clicks(items={"shop": list(kinds)}) + 30


def test_an_unreadable_value_is_missing_with_a_warning():
    with pytest.warns(UserWarning, match="'price' cannot be read"):
        learner = shop(items=FEW | {"odd": {"price": "ask us", "title": np.nan}})
    assert "odd" in learner.explain()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: shop(algorithm="dcza-plus"), "item_features needs .*dcza-rank"),
        (lambda: shop(algorithm="dcza-plus", item_features=None), "payload needs .*dcza-rank"),
        (lambda: coopzoom.create_learner(items=range(1001)), "shorter list, or .*dcza-rank"),
        (lambda: coopzoom.create_learner(items=[1]).observe(1), "observe needs .*dcza-rank"),
        (lambda: coopzoom.create_learner(items=[1]).choose(past=[1]), "past needs .*dcza-rank"),
        (lambda: shop(item_features=None), "Name the fields"),
        (lambda: shop(item_features=["title"]), "item_features must be like"),
        (lambda: shop(item_features={"title": "words"}), "'title' must be one of"),
        (lambda: shop(item_features={"titel": "text"}), "readable 'titel'"),
        (lambda: shop().observe(1, "like"), "kind must be"),
        (lambda: shop().observe(9), "no item '9'"),
        (lambda: shop().choose(past="12"), "past must be a list"),
        (lambda: shop().choose(viewing=FEW), "leaves no item"),
        (lambda: shop().page(count=51), "at most 50"),
    ],
)
def test_bad_input_gets_a_message(call, message):
    with pytest.raises(ValueError, match=message):
        call()
