"""Follows the upgrade steps of docs/operations.md, and the way back, with the first release's own code."""

import os

import pytest

from tests.cli.commands import run
from tests.service.peers.test_first_release import first_release, start_from

__all__ = ["first_release"]


@pytest.mark.slow
def test_a_node_of_the_first_release_is_upgraded_and_taken_back(nodes, first_release, tmp_path):
    node, backup = nodes.make(learning={"algorithm": "dcza"}), tmp_path / "backup"  # dcza compiles nothing

    def run_old(*arguments):
        return run(*arguments, cwd=first_release, env=os.environ | {"PYTHONPATH": str(first_release)})

    start_from(first_release, node)
    node.await_ready().teach(20)
    node.settle()
    page, estimates = node.recommend(count=2), node.explain()
    assert run_old("backup", node.path, backup).returncode == 0
    node.stop()

    assert (checked := run("check", node.path)).returncode == 0, checked.stdout
    assert nodes.redis.hget(node.keys.meta, "format") == b"1"
    assert [choice["mean"] for choice in node.start().explain()] == [choice["mean"] for choice in estimates]
    assert node.feedback(page, rewards=[1, 0]).json["status"] == "recorded"
    node.settle()
    node.stop()
    assert "upgrade coopzoom" in run_old("serve", node.path).stderr

    nodes.redis.delete(*nodes.redis.scan_iter(f"coopzoom:{{{node.name}}}:*"))
    assert run_old("restore", node.path, backup).returncode == 0
    start_from(first_release, node)
    assert node.await_ready().explain() == estimates
