"""The work between two pauses does not grow with the catalogue. It is counted in calls, so no clock is read."""

import gc
import sys
import weakref

import pytest

from learner_core import large
from learner_core.conditions import Condition
from learner_core.field_index import key_of
from learner_core.rank import catalogue
from learner_core.rules import Filter, Group
from learner_core.setup import Settings
from learner_core.visit import ANONYMOUS
from service.learning.checkpoint_format import ModelState, pack, unpack
from service.learning.model import Model
from service.learning.steps import finish
from service.store.item_records import Configured, FeedPart, ItemsEdited, StoredItem
from service.store.log import Record
from service.store.payloads import batches

CHEAP = (Condition("price", None, max=1),)


def new_model():
    return Model("node", ModelState(Configured((), (), (), Settings("dcza-rank"))))


def feeding(model, put, removed=()):
    parts, gone = list(batches(put)), batches(map(str, removed))
    for index, numbers in enumerate(parts):
        items = [StoredItem(str(n), 0.0, ("ab"[n % 2],), b'{"price": %d}' % (n % 3), True, (f"v{n}",)) for n in numbers]
        edit = ItemsEdited(tuple(items), tuple(next(gone, ())), part=FeedPart("feed", index, len(parts)))
        yield from model.apply(Record(b"1-0", b"", edit))
        yield


def asking(model):
    yield from model.fields.refresh([key_of(CHEAP[0])])
    wanted = Filter(Group(tags=frozenset("a")), None, model.fields.select(CHEAP))
    return {int(item.id) for item in model.learner.retrieve({}, ANONYMOUS, wanted, 10, lambda: 0.5).items}


def living(model, size):
    for first in (0, size, 0):
        yield from feeding(model, range(first, first + size), range(size - first, 2 * size - first))
        found = yield from asking(model)
        assert len(found) > 10 and all(first <= n < first + size and n % 2 and n % 3 < 2 for n in found)


def most_calls(steps):
    counts = [0]

    def count(*_):
        counts[-1] += 1

    sys.setprofile(count)
    try:
        for _ in steps:
            counts.append(0)
    finally:
        sys.setprofile(None)
    return max(counts)


@pytest.mark.slow
def test_no_step_of_a_feed_or_of_the_first_request_after_it_grows_with_the_catalogue(monkeypatch):
    monkeypatch.setattr(catalogue, "MIN_IDLE", 100)
    monkeypatch.setattr(large, "FIRST", 100)
    finish(living(new_model(), 1500))  # loads the kernels
    assert most_calls(living(new_model(), 6000)) < 1.3 * most_calls(living(new_model(), 2000))


def test_no_request_waits_for_the_fields_of_a_large_feed():
    finish(feeding(model := new_model(), range(1500)))
    finish(asking(model))
    finish(feeding(model, range(1500, 4500), range(1500)))
    assert not list(asking(model))
    assert all(n >= 1500 and n % 2 and n % 3 < 2 for n in finish(asking(model)))


def test_a_checkpoint_is_packed_a_chunk_at_a_time_and_gives_the_same_model(monkeypatch):
    monkeypatch.setattr(large, "FIRST", 100)
    finish(feeding(model := new_model(), range(3000)))
    chunks = finish(pack(model.memory, model.learner.snapshot()))
    assert len(list(pack(model.memory, model.learner.snapshot()))) == len(chunks)
    loaded = Model("node", *unpack(bytearray(b"".join(chunks))))
    assert finish(loaded.catalogue.all()) == finish(model.catalogue.all())
    assert (loaded.item_id("v2999"), finish(asking(loaded))) == ("2999", finish(asking(model)))


def test_a_replaced_model_is_freed_though_the_collector_skips_it():
    finish(living(model := new_model(), 600))
    parts = [weakref.ref(part) for part in (model.catalogue, model.learner.model, model.learner.weights)]
    gc.disable()
    try:
        del model
        assert [part() for part in parts] == [None] * 3
    finally:
        gc.enable()
