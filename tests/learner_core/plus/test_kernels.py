import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import learner_core
from learner_core.algorithms import inspect
from learner_core.plus import DczaPlus
from learner_core.plus.kernels import cells, steps
from learner_core.setup import Feature, Item, Settings, Setup
from tests.learner_core.plus.lessons import SHOP, VISITOR, items, limited, outcomes, restored, teach
from tests.learner_core.plus.twin import Twin
from tests.learner_core.shorthand import altered, explain, lesson, offer_of, policy_of


def eventful(count, setup):
    """With claims, slots, a rising ceiling and, late on, a peer's new item and an item that stops earning."""
    rng = np.random.default_rng(1)
    for step, outcome in enumerate(outcomes(count, setup)):
        late, slot = step > 0.7 * count, int(rng.random() < 0.3)
        reward = outcome.reward * rng.choice([0.6, 1.0]) * (1.5 if step > 100 else 1) * (rng.random() > slot / 2)
        outcome = altered(
            outcome, reward=1.2 * (step > 100 and not late) if outcome.shown.item == "dull" else reward, slot=slot
        )
        yield altered(outcome, item=str(late), estimate=rng.uniform(0.3, 0.6)) if outcome.shown.peer else outcome


def revised(outcomes):
    """Once the ceiling has settled, some rewards come 20 outcomes late, and some are halved or refunded by then."""
    due = {}
    for step, outcome in enumerate(outcomes):
        if step > 200 and outcome.reward:
            first, last = [(0, 1), (0, 1), (1, 0.5), (1, 0)][step % 4]
            due[step + 20] = altered(outcome, reward=last * outcome.reward, earlier=first * outcome.reward)
            outcome = altered(outcome, reward=first * outcome.reward)
        yield outcome
        if step in due:
            yield due.pop(step)


@pytest.mark.parametrize(
    ("features", "count", "told"),
    [(0, 100, iter), (1, 2500, iter), (2, 1500, iter), (3, 1500, iter), (3, 700, revised)],
)
def test_the_kernels_agree_with_the_plain_twin(features, count, told):
    setup = replace(
        SHOP,
        features=SHOP.features[:features],
        items=(*SHOP.items, Item("dear", cost=0.2)),
        peers=tuple(replace(peer, bids=features == 2) for peer in SHOP.peers),
        settings=Settings(max_reward=2.0),
    )
    learner, twin = DczaPlus(setup), Twin(setup)
    rng = np.random.default_rng(0)
    for step, outcome in enumerate(told(eventful(count, setup))):
        if step % 10 == 0:
            among = rng.permutation([True, True, True, False, False])
            probability, net = twin.policy(outcome.shown.context, among)
            policy = policy_of(learner, outcome.shown.context, among, {})
            np.testing.assert_allclose(policy.net, net, atol=1e-5)
            np.testing.assert_allclose(policy.probability, probability, atol=1e-3)
        learner.learn(outcome)
        twin.learn(outcome)
    assert sorted(cell.outcomes for cell in inspect(learner).cells(1, 10**6)) == sorted(twin.outcomes.values())
    assert twin.alarms or count < 1000


@pytest.mark.parametrize(
    "values", [(1e308, -1e308, 1.7e308), (0.0, 5e-324), (1.0, np.nextafter(1.0, 2.0)), (7.0,), (0.5, 0.6, 1e308)]
)
def test_extreme_values_give_finite_numbers_and_are_told_apart(values):
    learner = DczaPlus(Setup(features=(Feature("x"),), items=items("a")))
    for value in values * 200:
        learner.learn(lesson({"x": value}, float(value == values[0]), item="a"))
    assert all(np.isfinite(array).all() for array in learner.snapshot().arrays.values())
    first, *others = (explain(learner, {"x": value})[0].mean for value in values)
    assert first > 0.7
    assert all(mean < 0.3 for mean in others)
    assert 0 <= explain(learner, {"x": -1.7e308})[0].mean <= 1


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_a_features_unit_changes_no_estimate(unit):
    def estimate(unit):
        learner = DczaPlus(Setup(features=(Feature("x"),), items=items("a")))
        for x, luck in np.random.default_rng(0).random((300, 2)).tolist():
            learner.learn(lesson({"x": x * unit}, float(luck < x), item="a"))
        return explain(learner, {"x": 0.8 * unit})[0].mean

    assert estimate(unit) == pytest.approx(estimate(1.0))


def test_each_kernel_is_compiled_for_one_signature_whatever_the_setup():
    for setup in (
        Setup(),
        Setup(items=items("a")),
        SHOP,
        limited(SHOP, 0),
        replace(SHOP, settings=Settings(max_reward=5)),
    ):
        learner = restored(DczaPlus(setup))
        learner.learn(lesson({"x": 1}, 1, item="low"))
        explain(learner, VISITOR)
    offer_of(teach(learner, 10), VISITOR, None)
    assert len(steps.score.signatures) == len(steps.learn.signatures) == 1
    assert len(cells.index_cells.signatures) <= 1  # 0 where it was loaded as a part of another kernel


@pytest.mark.slow
def test_an_edit_to_one_file_renews_the_cached_kernels_of_another(tmp_path):
    source = Path(learner_core.__file__).parent
    shutil.copytree(source, tmp_path / "learner_core", ignore=shutil.ignore_patterns("__pycache__"))
    folder = tmp_path / "learner_core" / "plus" / "kernels"
    (folder / "probe.py").write_text(
        "from .compiled import compiled\nfrom .constant import VALUE\n@compiled\ndef read(): return VALUE\n"
    )
    for value in ("1", "22"):
        (folder / "constant.py").write_text(f"VALUE = {value}\n")
        command = [sys.executable, "-c", "from learner_core.plus.kernels.probe import read; print(read())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value
