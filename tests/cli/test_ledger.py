import csv
import io
import json
import threading

import pytest

from service.api.bodies import Account
from service.peers.messages import Statement
from service.peers.reconcile import compare
from service.peers.statement_csv import as_text
from tests.cli.commands import run
from tests.service.peers.partner import Handler, Partner

DAY = "2026-01-01"


def book(nodes, node, day, peer, **columns):
    nodes.redis.hset(node.keys.meta, mapping={"format": 1, "origin": "o", "born": 1, "last": "0-0", "alive": 1})
    nodes.redis.hset(node.keys.ledger + day, mapping={f"{peer}:{name}": n for name, n in columns.items()})
    nodes.redis.sadd(node.keys.days, day)


def rows(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_days_are_listed_with_exact_totals_and_to_is_left_out(nodes):
    node = nodes.make(feedback={"unit": "=1+1"})
    for day in ("2025-12-31", DAY, "2026-01-02", "2026-01-03"):
        book(nodes, node, day, "outdoor", bought=2, payable_units=90_000_000_000, payable_millionths=1_000_001, sold=1)
    days = ("--from", DAY, "--to", "2026-01-03")
    table = [line.split() for line in run("ledger", node.write(), *days).stdout.splitlines()]
    assert [line[0] for line in table[:4]] == ["day", DAY, "2026-01-02", "total"]
    assert table[3] == ["total", "outdoor", "4", "180000000002.000002", "2", "0.000000", "0"]
    assert run("ledger", node.path, *days, "--csv").stdout.splitlines()[:2] == [
        "day,peer,unit,bought,payable,sold,receivable,answered",
        f"{DAY},outdoor,'=1+1,2,90000000001.000001,1,0.000000,0",
    ]


@pytest.mark.parametrize(
    ("cell", "safe"), [("EUR", "EUR"), (" @x", "' @x"), ("-1", "'-1"), ("\t=1", "\\t=1"), ("a;+1", "a;'+1")]
)
def test_text_is_never_a_formula(cell, safe):
    assert as_text(cell) == safe


@pytest.mark.parametrize("flags", [["--from", "01/02/2026"], ["--to", "2026-02-30"], ["--from", DAY, "--to", DAY]])
def test_bad_days_are_refused(flags):
    done = run("ledger", "node.toml", *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert flags[-2] in done.stderr


def test_a_node_that_never_ran_is_an_error_and_not_an_empty_ledger(nodes):
    for node in (nodes.make(), nodes.make(node={"redis": None})):
        done = run("ledger", node.write())
        assert (done.returncode, done.stdout) == (1, "")
        assert "holds nothing" in done.stderr
    assert not (nodes.folder / "data").exists()


@pytest.mark.parametrize(
    ("buyer", "seller", "unsent", "verdict"),
    [
        ((5, "5"), (5, "5.000000"), 0, "agrees"),
        ((5, "5"), (5, "5.000001"), 9, "differs"),
        ((5, "5"), (5, "4.999999"), 9, "differs"),
        ((5, "5"), (3, "3"), 2, "pending"),
        ((5, "5"), (3, "3"), 1, "differs"),
        ((5, "5"), (3, "6"), 2, "differs"),
        ((5, "0"), (6, "0"), 9, "differs"),
    ],
)
def test_only_an_outbox_excuses_a_difference(buyer, seller, unsent, verdict):
    bought, sold = {DAY: Account(*buyer, 0, "0", 0)}, {DAY: Account(0, "0", *seller, 0)}
    assert compare(bought, bought, unsent, Statement("click", 0, sold, 0)).verdict(DAY) == verdict
    assert compare(sold, sold, 0, Statement("click", unsent, bought, 0)).verdict(DAY) == verdict


def test_one_unsent_outcome_does_not_excuse_two_days():
    ours = dict.fromkeys((DAY, "2026-01-02"), Account(1, "1", 0, "0", 0))
    assert compare(ours, ours, 1, Statement("click", 0, {}, 0)).verdict(DAY) == "differs"


class Stating(Handler):
    def reply(self, message, *rest):
        super().reply(message | self.server.statement, *rest)


@pytest.mark.slow
def test_the_exit_status_tells_agreement_from_a_difference_and_from_no_answer(nodes):
    node = nodes.make()
    book(nodes, node, DAY, "partner", bought=1, payable_units=2)
    book(nodes, node, DAY, "caller", sold=1)
    same = {"bought": 0, "payable": "0", "sold": 1, "receivable": "2.0", "answered": 7}
    with Partner() as partner:
        partner.RequestHandlerClass = Stating
        node.partner(partner)
        for statement, status, results, said in [
            ({"days": {DAY: same}, "unit": "CLICK"}, 0, ["agrees"], "caller is unchecked"),
            ({"days": {DAY: same, "2026-01-02": same}}, 3, ["agrees", "differs"], "we bought 0 for 0.000000"),
            ({"days": {DAY: same | {"bought": 1}}, "unsent": 1}, 4, ["pending"], "it bought 1"),
            ({"days": {DAY: same | {"payable": "=cmd()"}}}, 4, ["unchecked"], "malformed"),
            ({"days": {DAY: same}, "unit": "\x1b[2J"}, 4, ["unchecked"], "its unit"),
        ]:
            partner.statement = statement
            done = run("ledger", node.write(), "--reconcile", "--csv")
            assert (done.returncode, [row["result"] for row in rows(done)]) == (status, ["unchecked", *results])
            assert said in done.stderr
            assert not {"=", "\x1b"} & set(done.stdout + done.stderr), json.dumps(statement)
    done = run("ledger", node.path, "--reconcile")
    assert done.returncode == 4
    assert "partner is unchecked: cannot reach it" in done.stderr


@pytest.mark.slow
def test_traffic_is_never_taken_for_a_difference(nodes):
    books, outdoor = nodes.make(node={"redis": None}), nodes.make("outdoor", ["tent"])
    books.partner(outdoor, commission=0.05, revenue_share=0.125)
    outdoor.partner(books)
    nodes.start(books, outdoor)
    stop = threading.Event()

    def visit():
        while not stop.is_set():
            books.teach(1, only=[{"node": outdoor.name}])

    visitors = threading.Thread(target=visit)
    visitors.start()
    try:
        statuses = {run("ledger", node.path, "--reconcile").returncode for node in (books, outdoor) * 2}
    finally:
        stop.set()
        visitors.join()
    assert statuses <= {0, 4}
    books.settle()
    done = run("ledger", books.path, "--reconcile", "--csv")
    assert done.returncode == 0, done.stderr
    assert sum(int(row["peer_sold"]) for row in rows(done)) == books.account(outdoor)["bought"] > 0
