"""This release beside the first, which knows nothing of bids or memos."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import wait_until
from tests.service.peers.test_cooperation import assert_ledgers_agree

pytestmark = pytest.mark.slow

FIRST_RELEASE = "e24133c"


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    folder, command = tmp_path_factory.mktemp("first-release"), ["git", "archive", FIRST_RELEASE]
    try:
        archive = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"git cannot read the first release, {FIRST_RELEASE}: this is no clone with its history")
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def start_from(folder, node):
    command, env = [sys.executable, "-m", "coopzoom", "serve", node.write()], os.environ | {"PYTHONPATH": str(folder)}
    with node.path.with_suffix(".log").open("ab") as output:
        node.process = subprocess.Popen(command, stdout=output, stderr=output, cwd=folder, env=env)


def test_both_releases_trade_in_both_directions_and_their_ledgers_agree(nodes, first_release):
    old = nodes.make("old", ["tent", "stove"], learning={"algorithm": "dcza", "max_peer_items": 2})  # compiles nothing
    new = nodes.make("new", learning={"algorithm": "dcza-rank"}, item_features=[{"name": "title", "kind": "text"}])
    old.partner(new, commission=0.03)
    new.partner(old, commission=0.05, revenue_share=0.125, bids=True, max_slots=3)
    new.config["peers"][0] |= {"share_viewed": ["title"], "payload_fields": ["title"]}
    start_from(first_release, old)
    new.start()
    old.await_ready()
    assert old.send("POST", "/v1/interactions", {}).status == 404  # so it does run the first release
    wait_until(lambda: old.metric("peer_up") and new.metric("peer_up"))

    for _ in range(30):
        event = wait_until(
            lambda: (e := new.recommend(count=3, viewing=["atlas"], only=[{"node": old.name}]))["items"] and e
        )
        [item] = event["items"]
        assert item["payload"] == {"title": item["id"].title()}
        new.feedback(event, reward=1)
    wait_until(lambda: (event := old.recommend(only=[{"node": new.name}]))["items"] and old.feedback(event, reward=0))
    old.teach(19, only=[{"node": new.name}])
    new.teach(40, lambda item, _: item["id"] == "tent")
    for node in (old, new):
        node.settle()

    won, accepted = new.metric("bids_won_total"), new.metric("accepted_total", source=old.name)
    assert assert_ledgers_agree(new, old) == (won, f"{0.05 * won + 0.125 * accepted:.6f}")
    assert assert_ledgers_agree(old, new) == (20, "0.600000")
    assert new.metric("bids_promised_total") > 0
    wait_until(lambda: (old.status()["learned"], new.status()["learned"]) == (20 + won, 90))
