"""What the commands make of a log in which rewards changed after their slots closed."""

import asyncio
from decimal import Decimal

import pytest

from service.config import load_config
from service.evaluation import gather
from service.ops.checks import check_up
from service.tables import Layout, read_log
from tests.cli.logs import export, import_log, outcomes, read_csv
from tests.processes import wait_until
from tests.service.sales.shops import MONEY, await_owed, convert, follow, late_entries, refer, show

pytestmark = pytest.mark.slow

PAPER = {"algorithm": "dcza", "max_peer_items": 2}


@pytest.fixture(scope="module")
def pair(module_nodes):
    """Books refers to outdoor, which shares with books the revenue of its items. Only middle slots are revised."""
    books, outdoor = (module_nodes.make(name, feedback=MONEY, learning=PAPER) for name in ("books", "outdoor"))
    outdoor.partner(books, commission=0.05, revenue_share=0.1)
    refer(books, outdoor)
    module_nodes.start(outdoor, books)
    tokens = [follow(books, outdoor) for _ in range(3)]
    bought = [show(outdoor, books) for _ in range(3)]
    own = books.recommend(only=["atlas"])
    for node, event in [(books, own), *((outdoor, event) for event in bought)]:
        node.feedback(event, id="sale", amount=100)
    for node in (books, outdoor):
        node.settle()
    books.feedback(own, id="refund", amount=-100)
    outdoor.feedback(bought[1], id="refund", amount=-40)
    convert(outdoor, "order", 120, tokens[1])
    convert(outdoor, "order", -20, id="refund")
    await_owed(outdoor, books, "34.150000")
    wait_until(lambda: len(late_entries(module_nodes.redis, books)) == 4)
    return books, outdoor


def column(rows, name, having):
    return [row[name] for row in rows if row[having]]


def test_a_row_has_its_latest_reward_at_both_nodes(pair, tmp_path):
    books, outdoor = (read_csv(export(node, tmp_path / f"{node.name}.csv")) for node in pair)
    assert column(books, "reward", "meta:cost") == ["0.0"]
    assert column(books, "reward", "meta:peer") == ["0.0", "8.0", "0.0"]
    assert column(outdoor, "reward", "meta:caller") == ["0.0", "30.0", "0.0"]
    assert column(outdoor, "reward", "meta:peer") == column(books, "reward", "meta:caller") == ["30.0", "18.0", "30.0"]
    assert column(outdoor, "meta:sale", "meta:peer") == ["100.0", "60.0", "100.0"]
    assert sum(map(Decimal, column(outdoor, "meta:amount", "meta:peer"))) == Decimal("26.15")


def test_evaluate_and_import_take_the_share_of_the_latest_sale(pair, module_nodes, tmp_path):
    _, outdoor = pair
    path = export(outdoor, tmp_path / "log.csv")
    revised = [row for row in gather(read_log(path, Layout())).entries if row.peer][1]
    assert (revised.net, revised.learned * 0.9 - 0.05) == pytest.approx((11.95, 11.95))
    fresh = module_nodes.make("fresh", feedback=MONEY, learning=PAPER, peers=outdoor.config["peers"])
    import_log(fresh, path)
    learned = [outcome.reward for outcome in outcomes(module_nodes.redis, fresh) if outcome.shown.peer]
    assert learned[1] == revised.learned


def test_check_counts_no_revision_as_an_outcome_and_names_a_removed_peer_with_open_orders(pair, module_nodes):
    books, outdoor = pair
    changed = module_nodes.replica(outdoor)
    changed.config |= {"peers": [], "learning": {"algorithm": "clup", "max_peer_items": 2, "horizon": 1000}}
    said = {subject: text for _, subject, text in asyncio.run(check_up(load_config(changed.write())))}
    assert "from the 6 outcomes in its log, which are all" in said["model"]
    assert "pending lines: 0, orders that take refunds: 4" in said[f"peer {books.name} sales"]
