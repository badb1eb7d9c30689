"""No page breaks a rule, whatever the learner, the peers and the rules are."""

import random
from collections import Counter
from itertools import islice

import pytest

from learner_core import field_index
from learner_core.algorithms import ALGORITHMS, create
from learner_core.auction import Auction
from learner_core.conditions import Condition, values_of
from learner_core.field_index import FieldIndex, key_of
from learner_core.learner import CatalogueLearner
from learner_core.offers import Offer
from learner_core.request import Ask, recommend
from learner_core.rules import PageRules, Pin, Rules, Selector
from learner_core.sampler import Sampler
from learner_core.setup import Item, Peer, Settings, Setup
from learner_core.steps import finish
from tests.learner_core.shorthand import lesson

PEERS = (Peer("caller"), Peer("bidder", bids=True, max_slots=3))
CONDITIONS = (
    Condition(None, frozenset({"sale"})),
    Condition("brand", frozenset({"a", "b", "c", "d"})),
    Condition("price", None, 10, 70),
    Condition("price", None, 60),
)


def goods(dice, count, prefix="own"):
    """Most are of one brand, so that `distinct` uses up what is retrieved. Some lack a field, or have two values."""
    brands = ["a"] * 60 + ["B", "c", "d", "e", "a|f", ["g", "b"], None]
    return {
        f"{prefix}-{n}": (
            ("sale",) * (dice.random() < 0.6),
            {"brand": dice.choice(brands), "price": dice.choice([None, f"{n % 90}.00 EUR", n % 90, n % 90])},
        )
        for n in range(count)
    }


class Shop:
    def __init__(self, algorithm, own, theirs, holdout=0.2):
        self.own, self.theirs, self.sampler, self.dice = own, theirs, Sampler(1), random.Random(1)
        items = tuple(Item(id, tags=tags) for id, (tags, _) in own.items())
        self.learner = create(Setup("shop", (), items, PEERS, Settings(algorithm, holdout)))
        self.fields = FieldIndex(own, own.__getitem__)

    def page(self, count, exclude=(), **rules):
        rules = PageRules("shop", self.fields, **rules)
        for _ in self.fields.refresh([*map(key_of, rules.require), *((name, False) for name in rules.distinct)]):
            pass
        steps = recommend(
            self.learner, {}, self.sampler, count, Rules([Selector("shop", id) for id in exclude], None, rules)
        )
        self.messages, reply = 0, None
        try:
            while True:
                reply = self.reply(steps.send(reply))
        except StopIteration as done:
            return done.value

    def reply(self, step):
        """Peers offer anything."""
        self.messages += 1
        if isinstance(step, Ask):
            return dict.fromkeys(step.questions, 0)
        if isinstance(step, Auction):
            return {call.peer.name: self.offers(call.bids) for call in step.calls}
        return self.offers(1)[0]

    def offers(self, count):
        chosen = self.dice.sample(sorted(self.theirs.items()), count)
        return [Offer(Item(id, tags=tags), True, 0.9, 1.0, payload=payload) for id, (tags, payload) in chosen]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_page_breaks_a_rule_and_a_short_one_has_no_room_for_another_own_item(algorithm):
    dice = random.Random(7)
    shop = Shop(algorithm, goods(dice, 1500 if algorithm == "dcza-rank" else 12), goods(dice, 200, "peer"))
    described, seen = shop.own | shop.theirs, Counter()
    for _ in range(150):
        require, distinct = tuple(dice.sample(CONDITIONS, dice.randrange(3))), dice.choice([(), ("brand",)])
        count, most, exclude = dice.randint(1, 10), dice.choice([None, 0, 1, 2]), dice.sample(sorted(shop.own), 3)
        pins = [
            Pin(slot, dice.choice([*list(shop.own)[:12], "unknown"]))
            for slot in dice.sample(range(11), dice.randrange(3))
        ]
        page = shop.page(count, exclude, require=require, distinct=distinct, pins=pins, max_peer_slots=most)

        def passes(id, require=require, exclude=exclude):
            return id not in exclude and all(condition.holds(*described[id]) for condition in require)

        ids = [shown.item for shown in page.slots]
        brands = [brand for id in ids for brand in values_of(described[id][1], "brand")] if distinct else []
        from_peers = sum(shown.peer is not None for shown in page.slots)
        assert all(map(passes, ids)) and len(brands) == len(set(brands))
        assert len({(shown.peer, shown.item) for shown in page.slots}) == len(ids) <= count
        assert most is None or (from_peers <= most and (most or not shop.messages))
        for slot, id in pins:
            pinned = [(s.item, s.phase, s.probability) for s in page.slots[slot : slot + 1]] == [(id, "pinned", 1)]
            assert pinned or any(repr(id) in warning for warning in page.warnings)
            seen["pinned"] += pinned
        if len(ids) < count:
            spare = [id for id in shop.own if id not in ids and passes(id)]
            assert all(not set(brands).isdisjoint(values_of(described[id][1], "brand")) for id in spare)
            seen["short"] += 1
        seen["peers"] += from_peers
        for slot, shown in enumerate(page.slots):
            shop.learner.learn(lesson({}, float(bool(shown.peer)), item=shown.item, peer=shown.peer, slot=slot))
    assert seen["pinned"] > 10 and seen["peers"] > 10
    assert seen["short"] > 0 or isinstance(shop.learner, CatalogueLearner)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_probabilities_of_a_page_under_rules_multiply_to_its_frequency(algorithm):
    brands = {"a1": "a", "a2": "a", "b1": "b", "c1": "c", "c2": "c", "d1": "d", "d2": "d", "dear": "e"}
    own = {id: ((), {"brand": brand, "price": 99 if id == "dear" else 5}) for id, brand in brands.items()}
    shop, pages, chances = Shop(algorithm, own, {}, holdout=0.5), Counter(), {}
    rules = {"require": (Condition("price", None, max=50),), "distinct": ("brand",), "pins": [Pin(1, "d1")]}
    for _ in range(2000):
        first, pinned, last = shop.page(3, **rules, max_peer_slots=0).slots
        pages[first.item, last.item] += 1
        chances[first.item, last.item] = first.probability * pinned.probability * last.probability
    assert len(pages) == 16 and sum(chances.values()) == pytest.approx(1)
    assert all(abs(pages[page] - 2000 * chance) < 4.5 * (2000 * chance) ** 0.5 for page, chance in chances.items())


def test_the_index_follows_changes_and_starts_over_after_much_churn():
    items = {"tent": ((), {"price": 5})}
    index, cheap = FieldIndex(items, lambda id: items.get(id, ((), {}))), (Condition("price", None, max=10),)
    for turn in range(3000):
        new = {f"new-{turn}": ((), {"price": 5}), "tent": ((), {"price": 5 + turn % 2 * 10})}
        take_effect = finish(index.prepare(new, new.__getitem__))
        items.clear()
        items |= new
        take_effect()
        list(index.refresh([key_of(cheap[0])]))
        selection = index.select(cheap)
        assert (selection.has(f"new-{turn}"), selection.has("tent")) == (True, turn % 2 == 0)
    assert len(selection.ids) < 1100


@pytest.mark.parametrize("asks_meanwhile", [False, True])
def test_a_large_change_is_read_ahead_and_shows_only_once_it_takes_effect(asks_meanwhile):
    def catalogue(first, shift):
        return {
            str(n): ((), {"price": (n + shift) % 3, "brand": f"b{(n + shift) % 5}"}) for n in range(first, first + 1500)
        }

    def selected(condition):
        finish(index.refresh([key_of(condition)]))
        selection = index.select((condition,))
        return {id for id in items if selection.has(id)}

    items = catalogue(0, 0)
    index = FieldIndex(items, lambda id: items.get(id, ((), {})))
    cheap, branded = Condition("price", None, max=0), Condition("brand", frozenset({"b1"}))
    for turn in range(1, 7):  # enough churn to start over
        before, new = selected(cheap), catalogue(1000 * turn, turn)
        steps = index.prepare(new, new.__getitem__)
        for _ in range(3):
            list(islice(steps, 300))
            assert not asks_meanwhile or selected(cheap) == before
        if asks_meanwhile:
            assert selected(branded) == {id for id in items if items[id][1]["brand"] == "b1"}
        take_effect = finish(steps)
        assert selected(cheap) == before
        items.clear()
        items |= new
        take_effect()
        assert not list(index.refresh([key_of(cheap)]))
        assert selected(cheap) == {id for id in items if items[id][1]["price"] == 0}
    assert selected(branded) == {id for id in items if items[id][1]["brand"] == "b1"}
    assert len(index.select((cheap,)).ids) < 5000


def test_a_long_column_is_not_copied_again_and_its_unread_rows_meet_no_range(monkeypatch):
    made, zeros = [], field_index.zeros
    monkeypatch.setattr(field_index, "_COPIED_ROWS", 100)
    monkeypatch.setattr(field_index, "zeros", lambda shape, dtype: made.append(shape) or zeros(shape, dtype))
    items = {str(n): ((), {"price": n, "size": n}) for n in range(5000)}
    index, cheap = FieldIndex(items, items.__getitem__), (Condition("price", None, max=10),)
    list(index.refresh([("size", True)]))
    assert len(made) < 8 and made[-1] == (field_index._ALL_ROWS,)
    del items["3"]
    list(index.refresh([key_of(cheap[0])]))
    assert [n for n in range(5000) if index.select(cheap).has(str(n))] == [0, 1, 2, *range(4, 11)]
