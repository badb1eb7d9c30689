"""A large catalogue is changed, grown and copied in steps, which changes nothing that is learned."""

import random
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from learner_core import steps
from learner_core.impression import Outcome
from learner_core.rank import catalogue, ranker
from learner_core.rank import model as arrays
from learner_core.rank.forgetting import older_idle_half
from learner_core.rank.kernels import layout as at
from learner_core.rank.long_lists import decode_list, encode_list
from learner_core.rules import Rules, Selector
from learner_core.sampler import Sampler
from learner_core.steps import finish
from tests.learner_core.rank.market import page_of
from tests.learner_core.rank.test_catalogue import live, product, shop, shown, take
from tests.learner_core.test_checks import model


def cut_steps(monkeypatch, objects, size):
    for module in (steps, catalogue):
        monkeypatch.setattr(module, "STEP_OBJECTS", objects)
    for module in (steps, arrays):
        monkeypatch.setattr(module, "STEP_BYTES", size)


def test_the_size_of_a_step_changes_no_bit(monkeypatch):
    monkeypatch.setattr(catalogue, "MIN_IDLE", 300)
    models = []
    for objects, size in ((10**6, 10**9), (37, 5000)):
        cut_steps(monkeypatch, objects, size)
        learner = shop(0)
        for turn in range(8):
            finish(learner.make_room())
            live(learner, random.Random(turn), turn)
        assert learner.catalogue.ids.numbers.get("0") is None
        models.append(model(learner))
    assert models[0] == models[1]


def test_requests_see_a_large_change_whole_and_with_what_goes_alongside(monkeypatch):
    monkeypatch.setattr(catalogue, "MIN_IDLE", 300)
    learner, is_made, seen = shop(3000), [], set()

    def alongside():
        yield
        is_made.append(True)

    learner.stage(product(number, ("rare",) * (number % 100 == 0)) for number in range(3000, 5000))
    for _ in learner.commit_in_steps(map(str, range(3000)), alongside()):
        pages = shown(learner) + shown(learner, rules=Rules(only=[Selector(tag="rare")]))
        seen |= {(bool(is_made), int(id) >= 3000) for id in pages}
    assert seen == {(False, False), (True, True)}


def test_the_older_half_is_what_a_stable_sort_gives():
    learner, rng = shop(500), np.random.default_rng(0)
    since = learner.model.index.items[:501, at.IDLE_SINCE]
    since[1:], learner.model.index.totals[at.REMOVALS] = rng.integers(0, 7, 500), 9
    idle = np.flatnonzero(since)
    expected = idle[np.argsort(since[idle], kind="stable")[: len(idle) // 2]]
    assert np.flatnonzero(finish(older_idle_half(learner.model))).tolist() == sorted(expected)


def test_with_room_made_no_write_copies_a_large_array(monkeypatch):
    cut_steps(monkeypatch, 1000, 20_000)
    learner, copied, grown = shop(0), [0], arrays.grown
    for module in (arrays, ranker):
        monkeypatch.setattr(module, "grown", lambda old, rows: copied.append(old.nbytes) or grown(old, rows))
    for turn in range(300):
        finish(learner.make_room())
        learner.stage(map(product, ids := range(10 * turn, 10 * turn + 10)))
        learner.commit()
        take(learner, *map(str, ids))
        (slot,) = page_of(learner, {"device": str(turn % 50)}, Sampler(turn), 1).slots
        learner.learn(Outcome(slot, 1.0))
    assert learner.model.index.links.nbytes > 10**6 and max(copied) < 40_000


def test_the_second_model_can_be_copied_ahead_of_the_first_callers_outcome(monkeypatch):
    plain, ahead, copied, copy_of = shop(0), shop(0), [], ranker.copy_of
    for learner in (plain, ahead):
        learner.configure(replace(learner.setup, settings=replace(learner.setup.settings, max_model_mb=0.002)))
        live(learner, random.Random(0), 0)
    outcome = Outcome(page_of(plain, {"device": "a"}, Sampler(0)).slots[0], 1.0, 0, "caller")
    plain.learn(outcome)

    def learning():
        ahead.learn(outcome)
        yield

    monkeypatch.setattr(ranker, "copy_of", lambda array: copied.append(len(array)) or copy_of(array))
    finish(ahead.expecting_caller(learning()))
    assert 0 < max(copied) < 300
    for learner in (plain, ahead):
        live(learner, random.Random(1), 1)
    assert model(ahead) == model(plain)


@pytest.mark.parametrize("count", [0, 15, 16, 1001, 2**16])
def test_a_list_in_batches_has_the_bytes_of_the_whole(count):
    kinds = [None, "", "é" * 15, "a" * 32, "b" * 256, [127, ["tag"] * 16], [128, []], [256, ["x"]], [2**16, ["y"]]]
    entries = (kinds * count)[:count]
    stored = encode_list(entries)
    assert stored.tobytes() == msgspec.msgpack.encode(entries)
    assert list(decode_list(stored)) == entries
