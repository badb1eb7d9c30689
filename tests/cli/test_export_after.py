"""Exports that go on from a cursor."""

import itertools

import pytest

from service.errors import InputError, SetupError
from service.store.item_records import ItemsChanged
from service.store.log import Log
from service.store.records import BODY_FIELD, encode
from tests.cli.commands import run
from tests.cli.logs import export, import_log, read_csv, visits, write_csv
from tests.processes import wait_until
from tests.service.sales.shops import MONEY, convert, follow, late_entries, refer, show

PAPER = {"algorithm": "dcza", "max_peer_items": 2}


@pytest.fixture
def take(tmp_path, capsys):
    def rows_and_cursor(node, after=None):
        rows = read_csv(export(node, tmp_path / "out.csv", after))
        return rows, capsys.readouterr().out.split()[-1]

    return rows_and_cursor


@pytest.fixture
def grow(tmp_path):
    starts = itertools.count(0, 10_000)
    return lambda node, count: import_log(node, write_csv(tmp_path / "in.csv", visits(count, start=next(starts))))


def test_consecutive_exports_are_the_whole_export(nodes, take, grow):
    node, parts, cursor = nodes.make(learning=PAPER), [], None
    for count in (3, 450, 1):
        grow(node, count)
        rows, cursor = take(node, cursor)
        assert len(rows) == count
        parts += rows
        assert take(node, cursor) == ([], cursor)
    assert take(node) == (parts, cursor)


def test_a_trim_up_to_the_cursor_loses_nothing_and_one_past_it_is_an_error(nodes, take, grow, tmp_path):
    node = nodes.make(learning=PAPER)
    grow(node, 5)
    _, cursor = take(node)
    grow(node, 4)
    nodes.redis.xtrim(node.keys.log, 4, approximate=False)
    rows, _ = take(node, cursor)
    assert len(rows) == 4
    nodes.redis.xtrim(node.keys.log, 3, approximate=False)
    with pytest.raises(SetupError, match="trimmed past the cursor"):
        take(node, cursor)
    assert read_csv(tmp_path / "out.csv") == rows


def test_a_trim_during_the_export_is_an_error_too(nodes, take, grow, monkeypatch):
    node, read = nodes.make(learning=PAPER), Log.read
    grow(node, 1)
    _, cursor = take(node)
    grow(node, 5)

    async def read_then_trim(*arguments):
        records = await read(*arguments)
        nodes.redis.xtrim(node.keys.log, 2, approximate=False)
        return records

    monkeypatch.setattr(Log, "read", read_then_trim)
    with pytest.raises(SetupError, match="trimmed past the cursor"):
        take(node, cursor)


def test_a_cursor_of_another_history_is_refused(nodes, take, grow):
    node, other = nodes.make(learning=PAPER), nodes.make("other", learning=PAPER)
    grow(node, 3)
    grow(other, 3)
    _, cursor = take(node)
    with pytest.raises(SetupError, match="of another log"):
        take(other, cursor)
    for text in ("", "1-0", cursor + "x"):
        with pytest.raises(InputError, match="is not a cursor"):
            take(node, text)

    seed = nodes.redis.xadd(node.keys.log, {"after": "seed", BODY_FIELD: encode(ItemsChanged())})
    nodes.redis.hset(node.keys.meta, "last", seed)
    with pytest.raises(SetupError, match="Redis lost data"):
        take(node, cursor)


@pytest.mark.slow
def test_a_restore_refuses_the_cursors_from_after_its_backup_only(nodes, take, grow, tmp_path):
    node = nodes.make(learning=PAPER)
    grow(node, 3)
    _, before = take(node)
    assert run("backup", node.path, tmp_path / "backup").returncode == 0
    grow(node, 2)
    _, after = take(node, before)
    assert run("restore", node.path, tmp_path / "backup", "--overwrite").returncode == 0
    with pytest.raises(SetupError, match="the node was restored"):
        take(node, after)
    grow(node, 4)
    done = run("export", node.path, tmp_path / "out.csv", "--after", after)
    assert (done.returncode, "the node was restored" in done.stderr) == (1, True)
    assert len(take(node, before)[0]) == 4


def upserted(*exports):
    return {(row["meta:event_id"], row["meta:slot"]): row for rows in exports for row in rows}


@pytest.mark.slow
def test_late_money_gives_its_row_again_even_if_the_slot_has_left_the_log(nodes, take):
    books = nodes.make(feedback=MONEY, learning=PAPER, placements=[{"name": "email"}])
    outdoor = nodes.make("outdoor", feedback=MONEY, learning=PAPER)
    outdoor.partner(books, commission=0.05, revenue_share=0.1)
    refer(books, outdoor)
    nodes.start(outdoor, books)
    assert take(books)[0] == []
    token, bought = follow(books, outdoor), [show(outdoor, books) for _ in range(2)]
    own = books.recommend(placement="email", only=["atlas"])
    for node, event in [(books, own), *((outdoor, event) for event in bought)]:
        node.feedback(event, id="sale", amount=100)
    for node in (books, outdoor):
        node.settle()
    firsts = [take(books), take(outdoor)]
    assert [row["placement"] for row in firsts[0][0] if row["meta:cost"]] == ["email"]

    books.feedback(own, id="refund", amount=-10)
    books.feedback(own, id="second refund", amount=-20)
    outdoor.feedback(bought[1], id="refund", amount=-40)
    convert(outdoor, "order", 120, token)
    new = books.recommend(only=["novel"])
    books.feedback(new, id="sale", amount=50)
    books.settle()
    books.feedback(new, id="refund", amount=-50)
    wait_until(lambda: len(late_entries(nodes.redis, books)) == 5)

    for node, (first, cursor), count in zip((books, outdoor), firsts, (4, 2), strict=True):
        rows, following = take(node, cursor)
        assert len(rows) == count
        assert upserted(first, rows) == upserted(take(node)[0]) != upserted(first)
        assert take(node, following)[0] == []

        ms, number = cursor.split("-")[1:]
        nodes.redis.xtrim(node.keys.log, minid=f"{ms}-{int(number) + 1}", approximate=False)
        unknown = {"meta:time": "", "meta:amount": ""}
        assert upserted(take(node, cursor)[0]) == upserted(row | unknown if row["meta:caller"] else row for row in rows)
