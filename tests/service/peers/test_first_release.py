"""This release beside the first, which knows nothing of bids, memos, referrals or late money."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.commands import run
from tests.processes import wait_until
from tests.service.peers.test_cooperation import assert_ledgers_agree
from tests.service.sales.shops import MONEY, show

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


@pytest.fixture(scope="module")
def in_money(module_nodes, first_release):
    """A seller of the first release, a node that would refer to it, and one that shares its revenue with it."""
    paper = {"algorithm": "dcza", "max_peer_items": 2}
    old = module_nodes.make("old", ["tent"], feedback={"unit": "EUR", "max_reward": 500}, learning=paper)
    referrer, buyer = (module_nodes.make(name, feedback=MONEY, learning=paper) for name in ("referrer", "buyer"))
    old.partner(buyer)
    referrer.partner(old, referral_share=0.08)
    buyer.partner(old, commission=0.05, revenue_share=0.1)
    start_from(first_release, old)
    module_nodes.start(referrer, buyer)
    old.await_ready()
    return old, referrer, buyer


def test_a_seller_of_the_first_release_is_never_taken_to_have_agreed_to_a_referral(in_money):
    old, referrer, _ = in_money

    def is_left_out():
        assert referrer.recommend(only=[{"node": old.name}])["items"] == []
        return "has not agreed to referrals" in str(referrer.status()["peers"][old.name]["reason"])

    wait_until(is_left_out)
    done = run("check", referrer.path)
    assert done.returncode == 1
    assert f"problem peer {old.name} terms: it has not agreed to referrals" in done.stdout


def test_late_corrections_stay_pending_and_hold_up_neither_outcomes_nor_reconciling(in_money, first_release):
    old, _, buyer = in_money
    event = show(buyer, old)
    buyer.feedback(event, id="sale", amount=100)
    buyer.settle()
    assert buyer.feedback(event, id="refund", amount=-40).json["status"] == "recorded"
    wait_until(lambda: "pending until it takes them" in buyer.log)
    for _ in range(3):
        buyer.feedback(show(buyer, old), reward=0)
    buyer.settle()
    assert buyer.status()["peers"][old.name]["pending_lines"] == 1
    assert (buyer.account(old)["payable"], old.account(buyer)["receivable"]) == ("6.200000", "10.200000")

    ours = run("ledger", buyer.path, "--reconcile", "--lines", "--csv")
    [line] = csv.DictReader(ours.stdout.splitlines())
    assert [line[name] for name in ("kind", "owed", "delivery", "result")] == [
        "correction",
        "-4.000000",
        *["pending"] * 2,
    ]
    assert ours.returncode == 4
    assert "pending until it upgrades" in ours.stderr
    assert not any(word in ours.stderr for word in ("differs", "unchecked", "we bought"))
    theirs = run(
        "ledger", old.path, "--reconcile", cwd=first_release, env=os.environ | {"PYTHONPATH": str(first_release)}
    )
    assert theirs.returncode == 0, theirs.stderr
    assert "10.200000" in theirs.stdout
