"""What a release stored opens in every later one. Mend the code when these fail, and never a released fixture."""

import gzip
import json

import pytest

from service.store.item_records import Configured, ItemsChanged, ItemsEdited
from service.store.records import Closed, ClosedPage, Imported, Interacted, Served, decode_entry
from tests.cli.commands import run
from tests.formats import keyspace
from tests.formats.make import FOLDER, NAMED, observe, sell
from tests.processes import Nodes, wait_until
from tests.servers import RedisServer
from tests.service.peers.partner import Partner

FIXTURES = sorted(path.with_suffix("") for path in FOLDER.glob("v*/*.json"))
each_fixture = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.name}")
ENTRIES = {Configured, Imported, Served}
EVENTS = {"v1": (Closed, ItemsChanged, "slots", "reports"), "v2": (ClosedPage, ItemsEdited, "pages", "page_reports")}
"""By format: the entries of a closed event and of a change of items, and the keys of open ones."""
RELEASED = {1: ("dcza-plus", "dcza", "clup")}
"""Each released format, with the algorithms that it had."""
FAR_MS = 2**50
TOLERANCE = 1e-5
"""Another CPU may fuse or reorder the arithmetic of the entries that follow the checkpoint."""


def unzipped(fixture, suffix):
    return gzip.decompress(fixture.with_suffix(suffix).read_bytes())


@pytest.fixture
def stage(fixture, tmp_path):
    """A Redis of its own, as the node's name is fixed."""
    expected = json.loads(fixture.with_suffix(".json").read_text())
    config = expected["config"]
    with RedisServer(tmp_path) as server, Partner() as partner:
        config["node"]["redis"], config["peers"][0]["url"] = server.url, partner.url
        with Nodes(tmp_path, server.url, "fixture", server.client) as nodes:
            yield nodes.make(fixture.name, **config), server.client, partner, expected


def assert_knows_the_same(node, partner, expected, keys):
    seen, wanted = observe(node), expected["seen"]
    assert seen["estimates"] == [pytest.approx(choice, abs=TOLERANCE) for choice in wanted["estimates"]]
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
    keys = json.loads(unzipped(fixture, ".keys.json.gz"))
    ids = [id for id, _ in keys["log"]["value"]]
    after = keys["log"]["value"][ids.index(json.loads(keys["checkpoints"]["value"][0])["position"]) + 1 :]
    closed, changed, *open_keys = EVENTS[fixture.parent.name]
    kinds = {closed, changed, *ENTRIES} | ({Interacted} if fixture.name == "dcza-rank" else set())
    assert {type(decode_entry(fields[1][1].encode("latin-1"))) for _, fields in after} == kinds
    assert all(keys[name]["value"] for name in (*open_keys, "receipt:order-7", "outbox:partner", "marks"))


@pytest.mark.slow
@each_fixture
def test_stored_keys_open(fixture, stage):
    node, client, partner, expected = stage
    keys = json.loads(unzipped(fixture, ".keys.json.gz"))
    keyspace.load(client, node.name, keys)
    # The events stay open however old the fixture gets.
    due = node.keys.due if client.exists(node.keys.due) else node.keys.pages_due
    client.zadd(due, dict.fromkeys(client.zrange(due, 0, -1), FAR_MS))
    client.hset(node.keys.receipt + NAMED["event_id"], "until", FAR_MS)
    assert_knows_the_same(node.start(), partner, expected, keys)

    assert node.ok("POST", "/v1/recommend", NAMED) == expected["named"]
    assert node.feedback(expected["reported"], id="first", reward=0.5).json["status"] == "duplicate"
    assert node.feedback(expected["open"]).json["status"] == "recorded"
    client.zadd(node.keys.pages_due, dict.fromkeys(client.zrange(node.keys.pages_due, 0, -1), 1))
    node.settle()
    assert node.metric("reward_total") == 1.5
    assert node.metric("commission_paid_total") == pytest.approx(0.175)
    whole, dated = node.ok("GET", "/v1/report"), node.ok("GET", "/v1/report?from=2000-01-01")
    is_short = dated["own"]["items"] < whole["own"]["items"]
    assert is_short == any("earlier release" in note for note in dated["notes"]) == (fixture.parent.name == "v1")


@pytest.mark.slow
@each_fixture
def test_a_backup_restores(fixture, stage, tmp_path):
    node, _, partner, expected = stage
    (tmp_path / "backup").write_bytes(unzipped(fixture, ".backup.gz"))
    done = run("restore", node.write(), tmp_path / "backup")
    assert done.returncode == 0, done.stderr
    assert_knows_the_same(node.start(), partner, expected, json.loads(unzipped(fixture, ".keys.json.gz")))
    assert node.status()["open_events"] == 0
