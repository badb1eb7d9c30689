import asyncio
import json

import pytest

from service.api.bodies import Account
from service.api.sales import Line
from service.peers.messages import Statement
from service.peers.reconcile import compare
from service.peers.reconcile_lines import gaps_between
from tests.cli.commands import run
from tests.cli.test_ledger import DAY, Stating, book, rows
from tests.processes import wait_until
from tests.service.peers.partner import Partner
from tests.service.sales.shops import MONEY, await_owed, convert, follow, refer, show

NEXT = "2026-01-02"
NASTY = "=cmd()\x1b[2J"
PAPER = {"algorithm": "dcza", "max_peer_items": 2}


def line(order, owed, day=DAY):
    return Line(day, 0, order, order, owed, 1, f"{owed:.6f}")


def gaps(payer, payee, mark):
    async def stream(lines):
        for each in lines.items():
            yield each

    return asyncio.run(gaps_between(stream(payer), stream(payee), mark))


A, B, REFUND = line("a", 5), line("b", 7), line("a", -2)


@pytest.mark.parametrize(
    ("payer", "payee", "mark", "found"),
    [
        ({1: A, 2: B}, {1: A, 2: B}, 2, {}),
        ({1: A, 2: B}, {1: A}, 1, {"b": "pending"}),
        ({1: A}, {1: A, 2: B}, 1, {}),  # it was booked and delivered after the payer was read
        ({1: A, 2: B}, {2: B}, 2, {"a": "differs"}),
        ({2: B}, {1: A, 2: B}, 2, {"a": "differs"}),
        ({1: A}, {1: line("a", 5.000001)}, 1, {"a": "differs"}),
        ({1: A}, {1: line("b", 5)}, 1, {"a": "differs", "b": "differs"}),
        ({1: A, 3: line("a", -1)}, {1: A, 2: REFUND}, 2, {"a": "differs"}),
        ({1: A, 3: line("a", -2, NEXT)}, {1: A, 2: REFUND}, 2, {"a": "pending"}),
        ({1: A, 3: line("a", -2, NEXT)}, {1: A, 2: REFUND}, 3, {"a": "agrees"}),
    ],
)
def test_lines_are_compared_by_order_up_to_the_payees_mark(payer, payee, mark, found):
    assert {name.order: gap.verdict for name, gap in gaps(payer, payee, mark).items()} == found


def test_a_days_sum_may_be_apart_only_by_what_its_orders_explain():
    ours, theirs = {NEXT: Account(0, "-2", 0, "0", 0, "-2")}, {DAY: Account(0, "0", 0, "-2", 0, late_receivable="-2")}
    statement, moved = Statement("EUR", 0, theirs, 0), gaps({3: line("a", -2, NEXT)}, {2: REFUND}, 3)
    explained = compare(ours, ours, 0, statement, {"payable": moved, "receivable": {}})
    assert [explained.verdict(day) for day in (DAY, NEXT)] == ["agrees", "agrees"]
    assert [compare(ours, ours, 0, statement).verdict(day) for day in (DAY, NEXT)] == ["differs", "differs"]
    assert compare({}, ours, 0, statement).verdict(NEXT) == "pending"


@pytest.mark.slow
def test_one_peer_is_listed_alone_with_negative_days_and_an_unknown_one_is_refused(nodes):
    node = nodes.make()
    book(nodes, node, DAY, "outdoor", late_payable_lines=1, late_payable_units=-4, late_payable_millionths=800_000)
    book(nodes, node, "total", "outdoor", late_payable_lines=1)
    nodes.redis.srem(node.keys.days, "total")
    book(nodes, node, DAY, "other", bought=1)
    [row] = rows(run("ledger", node.write(), "--peer", "outdoor", "--csv"))
    assert (row["payable"], row["final_payable"], row["refundable_payable"]) == ("-3.200000", "-3.200000", "0.000000")
    done = run("ledger", node.path, "--peer", "outdor")
    assert (done.returncode != 0, done.stdout) == (True, "")
    assert "'outdoor'" in done.stderr


@pytest.mark.slow
def test_a_peer_that_repeats_its_page_of_lines_is_unchecked(nodes):
    node, page = nodes.make(), [{"sequence": 9, "line": {"day": DAY, "time": 0, "order": "a", "id": "a"}}]
    page[0]["line"] |= {"amount": 1, "share": 1, "owed": "1.000000"}
    book(nodes, node, DAY, "partner", bought=0)
    with Partner() as partner:
        partner.RequestHandlerClass, partner.statement = Stating, {"last_line": 9, "lines": page, "more": True}
        node.partner(partner)
        done = run("ledger", node.write(), "--reconcile")
    assert done.returncode == 4
    assert "unchecked: its lines are out of order" in done.stderr


@pytest.mark.slow
def test_both_sides_list_and_reconcile_a_referrals_orders_after_lost_writes(nodes):
    books, outdoor = (nodes.make(name, feedback=MONEY, learning=PAPER) for name in ("books", "outdoor"))
    refer(books, outdoor)
    nodes.start(outdoor, books)
    token = follow(books, outdoor)
    books.settle()
    convert(outdoor, NASTY, 120, token)
    convert(outdoor, NASTY, -40, id="-refund")
    await_owed(outdoor, books, "6.400000")

    for node, side in ((books, "receivable"), (outdoor, "payable")):
        done = run("ledger", node.path, "--lines", "--csv", "--reconcile")
        assert (done.returncode, done.stderr) == (0, "")
        assert [[row[name] for name in ("kind", "id", "amount", "owed")] for row in rows(done)] == [
            ["sale", "'=cmd()\\x1b[2J", "120", "9.600000"],
            ["refund", "'-refund", "-40", "-3.200000"],
        ]
        assert {(row["side"], row["status"], row["result"]) for row in rows(done)} == {(side, "refundable", "agrees")}
    table = run("ledger", books.path, "--lines", "--peer", outdoor.name).stdout
    assert "\x1b" not in table
    assert table.splitlines()[-2].split() == ["refundable", outdoor.name, "receivable", "6.400000"]

    keys = outdoor.keys
    names = keys.kept, keys.marks, f"{keys.lines}{books.name}:payable", *nodes.redis.scan_iter(keys.ledger + "*")
    saved = {key: nodes.redis.dump(key) for key in names}
    for order in ("lost", "repeated"):
        convert(outdoor, order, 10, token)
    await_owed(outdoor, books, "8.000000")
    outdoor.stop()
    for key, value in saved.items():
        nodes.redis.restore(key, 0, value, replace=True)
    outdoor.config["feedback"] = outdoor.config["feedback"] | {"refund_days": 0}
    outdoor.start()
    convert(outdoor, "repeated", 10, token)
    convert(outdoor, "final", 100, show(books, outdoor)["items"][0]["referral"])
    wait_until(lambda: books.account(outdoor)["receivable"] == "16.000000")
    for node, said in ((books, "0.800000 more as receivable"), (outdoor, "0.800000 less as payable")):
        done = run("ledger", node.path, "--reconcile")
        assert done.returncode == 3
        assert f"order 'lost', differs: we booked {said}" in done.stderr
        assert done.stderr.count("differs") == 1
    assert [row.split()[::2] for row in done.stdout.splitlines()[-3:-1]] == [
        ["final", "8.000000"],
        ["refundable", "7.200000"],
    ]


@pytest.mark.slow
def test_lines_are_read_in_pages_without_notes_and_only_by_their_own_peer(nodes):
    node = nodes.make(feedback=MONEY, learning=PAPER)
    with Partner() as partner:
        node.config["peers"] = [{"name": name, "secret": "a-secret-of-both"} for name in (partner.name, "other")]
        node.start()
        body = {"day": DAY, "time": 0, "order": "a", "id": "a", "amount": 1, "share": 1, "owed": "1.000000"}
        with nodes.redis.pipeline() as writes:
            for n in range(1, 1003):
                fields = {"n": n, "v1": json.dumps(body | {"note": "event 7"})}
                writes.xadd(f"{node.keys.lines}{partner.name}:payable", fields, f"{n}-0")
            writes.execute()
        first = partner.send(node, "statement/lines", {"side": "payable"}).json
        rest = partner.send(node, "statement/lines", {"side": "payable", "after": 1000}).json
        others = partner.send(node, "statement/lines", {"side": "payable"}, sender="other").json
    assert (len(first["lines"]), first["more"]) == (1000, True)
    assert rest == {"lines": [{"sequence": n, "line": body} for n in (1001, 1002)], "more": False}
    assert others == {"lines": [], "more": False}
