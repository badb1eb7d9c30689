"""What a release stored opens in every later one. Mend the code when these fail, and never a released fixture."""

import json

import pytest

from service.store.item_records import Configured, ItemsChanged, ItemsEdited
from service.store.records import Closed, ClosedPage, Imported, Interacted, Served, decode_entry
from tests.formats import keyspace
from tests.formats.files import FOLDER, expected_of, keys_of, restore
from tests.formats.make import NAMED, observe, sell
from tests.processes import Nodes, wait_until
from tests.servers import RedisServer
from tests.service.peers.partner import Partner

FIXTURES = sorted(path.with_suffix("") for path in FOLDER.glob("v*/*.json"))
each_fixture = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.name}")
ENTRIES = {Configured, Imported, Served}
EVENTS = {"v1": (Closed, ItemsChanged, "slots", "reports"), "v2": (ClosedPage, ItemsEdited, "pages", "page_reports")}
"""By format: the entries of a closed event and of a change of items, and the keys of open ones."""
RELEASED = {1: ("dcza-plus", "dcza", "clup"), 2: ("dcza-rank", "dcza-plus", "dcza", "clup")}
"""Each released format, with the algorithms that it had."""
FAR_MS = 2**50
TOLERANCE = 1e-5
"""Another CPU may fuse or reorder the arithmetic of the entries that follow the checkpoint."""


def entries_after_checkpoint(keys):
    ids = [id for id, _ in keys["log"]["value"]]
    after = keys["log"]["value"][ids.index(json.loads(keys["checkpoints"]["value"][0])["position"]) + 1 :]
    return [decode_entry(fields[1][1].encode("latin-1")) for _, fields in after]


def by_choice(estimates):
    """Another CPU may rank two that are nearly equal the other way round."""
    return sorted(estimates, key=lambda choice: (choice["item"] or "", choice["peer"] or ""))


@pytest.fixture
def stage(fixture, tmp_path):
    """A Redis of its own, as the node's name is fixed."""
    expected = expected_of(fixture)
    config = expected["config"]
    with RedisServer(tmp_path) as server, Partner() as partner:
        config["node"]["redis"], config["peers"][0]["url"] = server.url, partner.url
        with Nodes(tmp_path, server.url, "fixture", server.client) as nodes:
            yield nodes.make(fixture.name, **config), server.client, partner, expected


def assert_knows_the_same(node, partner, expected, keys):
    seen, wanted = observe(node), expected["seen"]
    estimates = [pytest.approx(choice, abs=TOLERANCE) for choice in by_choice(wanted["estimates"])]
    assert by_choice(seen["estimates"]) == estimates
    assert seen | {"estimates": []} == wanted | {"estimates": []}
    assert "damaged" not in node.log
    wait_until(lambda: node.status()["unsent"] == 0)
    sent = {n["sequence"]: n["outcome"] for batch in partner.messages("outcomes") for n in batch["outcomes"]}
    assert sent == {int(id[:-2]): json.loads(fields[0][1]) for id, fields in keys["outbox:partner"]["value"]}
    assert sell(partner, node, range(9, 12)) == 1  # the mark is at 10


def test_every_algorithm_has_a_fixture_of_each_released_format():
    assert {FOLDER / f"v{n}" / name for n, names in RELEASED.items() for name in names} <= set(FIXTURES)


@each_fixture
def test_a_fixture_has_every_kind_of_entry_after_its_checkpoint(fixture):
    keys = keys_of(fixture)
    closed, changed, *open_keys = EVENTS[fixture.parent.name]
    kinds = {closed, changed, *ENTRIES} | ({Interacted} if fixture.name == "dcza-rank" else set())
    assert set(map(type, entries_after_checkpoint(keys))) == kinds
    assert all(keys[name]["value"] for name in (*open_keys, "receipt:order-7", "outbox:partner", "marks"))


@pytest.mark.slow
@each_fixture
def test_stored_keys_open(fixture, stage):
    node, client, partner, expected = stage
    keys = keys_of(fixture)
    keyspace.load(client, node.name, keys)
    # The events stay open however old the fixture gets.
    for deadlines in (node.keys.due, node.keys.pages_due):
        keyspace.set_scores(client, deadlines, FAR_MS)
    client.hset(node.keys.receipt + NAMED["event_id"], "until", FAR_MS)
    # No page closes before the last outage has ended, and this machine's clock may be behind the fixture's.
    client.hdel(node.keys.meta, "outage_from", "outage_to", "resumed")
    assert_knows_the_same(node.start(), partner, expected, keys)

    assert node.ok("POST", "/v1/recommend", NAMED) == expected["named"]
    assert node.feedback(expected["reported"], id="first", reward=0.5).json["status"] == "duplicate"
    assert node.feedback(expected["open"]).json["status"] == "recorded"
    keyspace.set_scores(client, node.keys.pages_due, 1)
    node.settle()
    assert node.metric("reward_total") == 1.5
    assert node.metric("commission_paid_total") == pytest.approx(0.175)
    whole, dated = node.ok("GET", "/v1/report"), node.ok("GET", "/v1/report?from=2000-01-01")
    is_short = dated["own"]["items"] < whole["own"]["items"]
    assert is_short == any("earlier release" in note for note in dated["notes"]) == (fixture.parent.name == "v1")


@pytest.mark.slow
@each_fixture
def test_a_backup_restores(fixture, stage):
    node, _, partner, expected = stage
    restore(fixture, node)
    assert_knows_the_same(node.start(), partner, expected, keys_of(fixture))
    assert node.status()["open_events"] == 0
