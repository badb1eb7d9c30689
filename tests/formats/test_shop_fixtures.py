"""The formats that came with catalogues, visitors and late sales. The rules of test_fixtures.py hold here too."""

import csv
import io
from decimal import Decimal

import pytest

from service.ops.backup import file as backup_file
from service.store.item_records import ItemsEdited
from service.store.records import ClosedPage, Interacted, Late, Served
from tests.cli.commands import run
from tests.formats import keyspace
from tests.formats.files import FOLDER, backup_of, expected_of, keys_of, restore
from tests.formats.shop import interact, observe, traders
from tests.formats.test_fixtures import FAR_MS, TOLERANCE, entries_after_checkpoint
from tests.processes import Nodes, wait_until
from tests.servers import RedisServer
from tests.service.peers.recording import served
from tests.service.sales.shops import Revisions, convert

FIXTURES = sorted(path.with_suffix("") for path in FOLDER.glob("v*/shop/*.json"))
each_fixture = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: f"{path.parents[1].name}-{path.name}")


def assert_holds(seen, wanted, place="seen"):
    """A later release may add fields."""
    if isinstance(wanted, dict):
        for name in wanted:
            assert_holds(seen[name], wanted[name], f"{place}.{name}")
    elif isinstance(wanted, list):
        for index, pair in enumerate(zip(seen, wanted, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert seen == (pytest.approx(wanted, TOLERANCE, TOLERANCE) if isinstance(wanted, float) else wanted), place


def test_the_second_format_has_a_shop_of_both_algorithms_that_bid():
    assert {FOLDER / "v2" / "shop" / name for name in ("dcza-plus", "dcza-rank")} <= set(FIXTURES)


@each_fixture
def test_a_shop_holds_every_kind_of_record(fixture):
    entries = entries_after_checkpoint(keys := keys_of(fixture))
    assert {ClosedPage, Interacted, ItemsEdited, Late, Served} <= set(map(type, entries))
    pages = [entry.pack().slots for entry in entries if isinstance(entry, ClosedPage)]
    assert any(page.whole for page in pages) and any(page.prices for page in pages)
    assert any(isinstance(page.memos, bytes) for page in pages) == (fixture.name == "dcza-rank")
    streams = "lines:partner:payable", "lines:seller:receivable"
    assert all(keys[name]["value"] for name in ("pages", "page_reports", "catalogue:payloads:v1", *streams))
    assert any(name.startswith("visitor:") for name in keys)
    kept = [field for field, _ in keys["kept:v1"]["value"]]
    for start in [
        "event:",
        "slot:",
        "link:partner",
        "link:seller",
        "order:sale",
        "order:to",
        "order:from",
        "purchase:",
    ]:
        assert any(field.startswith(start) for field in kept), start
    saved = set(map(type, backup_file.read(io.BytesIO(backup_of(fixture)))))
    assert {backup_file.ItemPayloads, backup_file.Visitors, backup_file.KeptRecords, backup_file.StatementLines} < saved


@pytest.mark.slow
@each_fixture
@pytest.mark.parametrize("source", ["keys", "backup"])
def test_a_shop_opens_and_trades_on(fixture, source, tmp_path):
    expected = expected_of(fixture)
    config = expected["config"]
    with (
        RedisServer(tmp_path) as server,
        traders() as (partner, seller),
        Nodes(tmp_path, server.url, "fixture", client := server.client) as nodes,
    ):
        config["node"]["redis"] = server.url
        config["peers"][0]["url"], config["peers"][1]["url"] = partner.url, seller.url
        node = nodes.make(**config)
        if source == "keys":
            keyspace.load(client, node.name, keys_of(fixture))
        else:
            restore(fixture, node)
        for deadlines in (node.keys.pages_due, node.keys.kept_until):
            keyspace.set_scores(client, deadlines, FAR_MS)  # so that nothing has ended, however old the fixture gets

        assert_holds(observe(node.start()), expected["seen"])
        assert_lines_are_delivered(node, partner)
        assert_sales_take_refunds(node, partner, seller, expected["sales"], Revisions(client, node))
        assert_an_offer_opens(node, partner, expected["offer"], client)
        if source == "keys":
            assert_the_page_takes_feedback(node, expected["open"], expected["cursor"])
        assert node.status()["open_events"] == 0
        assert "damaged" not in node.log


def assert_lines_are_delivered(node, partner):
    wait_until(lambda: "pending_lines" not in node.status()["peers"][partner.name])
    sent = [line["line"] for batch in partner.messages("/v1/lines") for line in batch["lines"]]
    assert ("undelivered", "-4.000000") in [(line["id"], line["owed"]) for line in sent]


def assert_sales_take_refunds(node, partner, seller, sales, revisions):
    payable, receivable = owed(node, partner, "payable"), owed(node, seller, "receivable")
    assert interact(node, "ann", "guide", kind="refund", order=sales["own"])["attributed"] == 1
    assert convert(node, sales["referred"], 200).json == {"status": "duplicate"}
    assert convert(node, sales["referred"], -100, id="refund").json == {"status": "recorded"}
    seller.report_line(node, sales["link"], 3, "refund", -20)
    assert revisions() == [(6, 0), (45, 15), (5, 3)]

    shared = {"event_id": sales["shared"]}
    assert node.feedback(shared, id="sale", reward=28, amount=100).json["status"] == "duplicate"
    assert node.feedback(shared, id="refund", reward=-14, amount=-50).json["status"] == "recorded"
    assert owed(node, partner, "payable") == payable - 8 - 5
    assert owed(node, seller, "receivable") == receivable - 2


def assert_an_offer_opens(node, partner, offer, client):
    payable = owed(node, partner, "payable")
    partner.report_follow(node, offer, 3)
    assert bool(served(client, node)[-1].memo) == (node.config["learning"]["algorithm"] == "dcza-rank")
    assert convert(node, "new", 100, offer["referral"]).json == {"status": "recorded"}
    assert owed(node, partner, "payable") == payable + 8


def assert_the_page_takes_feedback(node, page, cursor):
    assert node.status()["open_events"] == 2
    assert node.feedback(page, slot=0, reward=0).json["status"] == "duplicate"
    assert node.feedback(page, rewards=[None, 4, 0]).json["status"] == "recorded"
    node.settle()
    done = run("export", node.path, file := node.path.with_suffix(".csv"), "--after", cursor)
    assert done.returncode == 0, done.stderr
    rows = [row for row in csv.DictReader(file.read_text().splitlines()) if row["meta:event_id"] == page["event_id"]]
    closed = [(row["item"], float(row["reward"]), float(row["age"]), row["placement"]) for row in rows]
    assert closed == [(page["items"][1]["id"], 4, 30, "home"), (page["items"][2]["id"], 0, 30, "home")]


def owed(node, peer, side):
    return Decimal(node.account(peer)[side])
