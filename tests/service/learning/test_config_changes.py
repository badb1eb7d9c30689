"""A change of config loses nothing in silence: `check` tells beforehand, and the node tells once."""

import asyncio

import pytest

from learner_core.algorithms import ALGORITHMS, inspect
from learner_core.setup import MAX_ITEMS, Candidates, Item
from service.config import load_config
from service.errors import SetupError
from service.learning.model import configured
from service.ops.checks import check_up
from service.ops.checks.changes import Relearning, preview
from service.store.item_records import ItemsChanged, Listing
from service.store.log import Log
from tests.processes import FEATURES
from tests.service.stories import Replica, add_outcomes, feed, play

SUBJECTS = ("model", "next start", "item costs")


def start(node, outcomes=0, log_length=10):
    """Starts and stops it, and gives its model."""

    async def story(redis):
        replica = await Replica(redis, log_length=log_length).start(configured(load_config(node.write())))
        for _ in range(outcomes // 100):
            await add_outcomes(redis, 100)
            await replica.settle()
        return replica.model

    return play(node, story)


def append(node, entry):
    play(node, lambda redis: Log(redis).append(entry))


def said(node):
    findings = asyncio.run(check_up(load_config(node.write())))
    return {finding.subject: finding.level for finding in findings if finding.subject in SUBJECTS}


def relearning(node):
    return asyncio.run(preview(load_config(node.write())))[1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"learning": {"algorithm": "dcza"}}, "algorithm"),
        ({"learning": {"algorithm": "clup", "horizon": 10**6, "holdout": 0.1}}, "horizon"),
        ({"features": FEATURES[:1]}, "features"),
    ],
)
def test_check_foretells_what_is_relearned_and_the_node_counts_it_and_warns_once(nodes, caplog, change, cause):
    node = nodes.make(learning={"algorithm": "clup", "horizon": 100})
    start(node, 500)
    play(node, lambda redis: add_outcomes(redis, 7))
    assert said(node) == {}

    node.config |= change
    held = nodes.redis.xlen(node.keys.log)
    assert held < 507
    assert (relearning(node), said(node)) == (Relearning([cause], held, 507 - held), {"model": "warning"})
    assert [start(node).memory.learned for _ in range(3)] == [held] * 3
    assert caplog.text.count("relearned from") == 1
    assert said(node) == {}


def test_relearning_from_a_whole_log_is_no_warning(nodes):
    node = nodes.make(learning={"algorithm": "dcza"})
    start(node, 100, log_length=1000)
    node.config["learning"] = {"algorithm": "clup"}
    assert (relearning(node), said(node)) == (Relearning(["algorithm"], 100, 0), {"model": "ok"})


def test_an_item_that_is_paused_while_the_node_relearns_keeps_its_outcomes(nodes):
    def atlas_after_relearning(is_paused):
        node = nodes.make(f"paused-{is_paused}".lower(), learning={"algorithm": "dcza"})
        node.config["items"] = [{"id": "atlas"}, {"id": "novel"}]
        start(node, 100, log_length=1000)
        node.config["learning"] = {"algorithm": "dcza-plus"}
        node.config["items"][0]["paused"] = is_paused
        assert len(start(node, log_length=1000).learner.setup.items) == 2 - is_paused
        node.config["items"][0]["paused"] = False
        return inspect(start(node, log_length=1000).learner).explain({}, Candidates.of([Item("atlas")]))[0].mean

    assert atlas_after_relearning(True) == pytest.approx(atlas_after_relearning(False), rel=0.01)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_change_of_max_reward_keeps_the_model_on_every_replica(nodes, algorithm):
    def atlas(model):
        return inspect(model.learner).explain({}, Candidates.of([Item("atlas")]))[0]

    node = nodes.make(learning={"algorithm": algorithm, "horizon": 100}, feedback={"max_reward": 200})
    before = atlas(start(node, 400)).mean
    node.config["feedback"]["max_reward"] = 250
    assert said(node) == {}
    first, second = start(node), start(node)
    assert first.memory.learned == second.memory.learned == 400
    assert atlas(first) == atlas(second)
    assert atlas(first).mean == pytest.approx(before, rel=0.1)


def test_a_config_that_would_pass_the_limit_of_items_is_refused_and_check_says_so(nodes):
    node = nodes.make(items=(), learning={"algorithm": "dcza"})
    start(node)
    append(node, feed(0, items=MAX_ITEMS - 1, payload_bytes=1))
    node.config["items"] = [{"id": "fed0"}, {"id": "one"}, {"id": "too many"}]
    assert said(node) == {"next start": "problem"}
    with pytest.raises(SetupError, match="that a node can have"):
        start(node)
    assert nodes.redis.xlen(node.keys.log) == 2

    node.config["items"].pop()
    assert (said(node), len(start(node).catalogue)) == ({}, MAX_ITEMS)


def test_a_node_that_is_past_the_limit_already_starts_with_all_its_items_but_takes_no_more(nodes):
    node = nodes.make(items=(), learning={"algorithm": "dcza"})
    start(node)
    append(node, feed(0, items=MAX_ITEMS, payload_bytes=1))
    node.config["items"] = [{"id": "one"}]
    append(node, configured(load_config(node.write())))
    node.config["learning"]["holdout"] = 0.1
    assert (said(node), len(start(node).catalogue)) == ({}, MAX_ITEMS + 1)
    node.config["items"].append({"id": "two"})
    assert said(node) == {"next start": "problem"}


def test_check_warns_of_live_items_that_cost_more_than_they_can_earn(nodes):
    node = nodes.make(items=[{"id": "mug", "cost": 3.2}], learning={"algorithm": "dcza"})
    assert said(node) == {"item costs": "warning"}
    node.config["feedback"]["max_reward"] = 10
    assert said(node) == {}
    start(node)
    append(node, ItemsChanged((Listing("tent", 64.0, (), b"{}"),)))
    assert said(node) == {"item costs": "warning"}


def test_check_makes_no_private_server_for_a_node_that_never_ran(nodes, tmp_path):
    assert said(nodes.make(node={"redis": None, "data_dir": str(tmp_path / "data")})) == {}
    assert not (tmp_path / "data").exists()
