"""The containers for a million entries, with limits that make a few hundred as awkward."""

import copy
import gc
import random

import numpy as np
import pytest

from learner_core import large
from learner_core.large import LargeDict, LargeList, leftovers
from learner_core.steps import finish


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    monkeypatch.setattr(large, "FIRST", 20)
    monkeypatch.setattr(large, "PART", 10)
    monkeypatch.setattr(leftovers, "_held", [])


@pytest.mark.parametrize("seed", range(3))
def test_it_acts_as_a_dict_and_no_part_grows_with_it(seed):
    rng, ours, plain = random.Random(seed), LargeDict(), {}
    for turn in range(6000):
        key = rng.randrange(300)
        if rng.random() < (0.3, 0.999)[turn // 1500 % 2]:
            assert ours.pop(key, None) == plain.pop(key, None)
        else:
            ours[key] = plain[key] = turn
        if turn % 500 == 499:
            assert list(ours.items()) == list(plain.items()) and len(ours) == len(plain)
            assert [(ours.get(k), k in ours) for k in range(300)] == [(plain.get(k), k in plain) for k in range(300)]
            assert max(map(len, ours.parts())) <= 20
            before, ours = ours, finish(ours.copied()) if seed else copy.deepcopy(ours)
            before.clear()


def test_keys_can_be_iterated_while_it_changes():
    ours, seen = LargeDict((n, n) for n in range(100)), []
    for key in ours:
        seen.append(key)
        del ours[key]
    assert seen == list(range(100))


@pytest.mark.parametrize("count", [5, 5000])
def test_prepared_changes_show_only_once_they_are_made(count):
    ours = LargeDict([(0, "gone"), (-1, "kept")])
    make = finish(ours.prepare({n: "new" * bool(n) for n in range(count)}))
    assert ours == {0: "gone", -1: "kept"}
    assert make() == {-1: "kept"} | dict.fromkeys(range(1, count), "new")


@pytest.mark.parametrize("container", [LargeList, lambda entries: LargeDict(enumerate(entries))])
def test_what_is_dropped_is_freed_a_few_entries_at_a_time(monkeypatch, container):
    freed = []

    class Entry:
        def __del__(self):
            freed.append(None)

    monkeypatch.setattr(leftovers, "is_on", True)
    container(Entry() for _ in range(2000))
    counts = [len(freed), *(len(freed) for _ in leftovers.free())]
    assert (counts[0], counts[-1]) == (0, 2000) and np.diff(counts).max() < 10
    monkeypatch.setattr(leftovers, "is_on", False)
    container(Entry() for _ in range(2000))
    assert len(freed) == 4000


def test_a_large_arrays_pages_are_given_back_in_steps_and_only_after_its_last_view(monkeypatch):
    monkeypatch.setattr(leftovers, "is_on", True)
    view = large.zeros((large.LARGE_BYTES // 16, 2), np.float64)[5:7]
    view[:] = 3.0
    assert not list(leftovers.free()) and view.sum() == 12
    del view
    assert len(list(leftovers.free())) > 100


def test_the_collector_does_not_walk_a_large_list():
    entries = LargeList(["a"])
    entries += ["b"]
    assert not gc.is_tracked(entries)
