import gzip
import json

import numpy as np
import pytest

from loadgen.markets.labelled import read_table
from service.errors import InputError
from service.tables import Layout
from tests.service.tables.saving import FORMS, parquet

CLEAN = "age,spend,city,label\n34,1234.5,Orléans,tent\n,0.25,,atlas\n51,7,Oslo,tent\n"
RECORDS = [
    {"age": 34, "spend": 1234.5, "city": "Orléans", "label": "tent"},
    {"age": None, "spend": 0.25, "city": None, "label": "atlas"},
    {"age": 51, "spend": 7.0, "city": "Oslo", "label": "tent"},
]
CONTEXTS = [{"age": 34, "spend": 1234.5, "city": "orléans"}, {"spend": 0.25}, {"age": 51, "spend": 7, "city": "oslo"}]
AGES = "age,label\n" + "".join(f"{age},a\n" for age in range(20, 60))


def rewards(market):
    return market.rewards.expected(np.arange(market.rows), np.arange(len(market.items))).tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, rows=None, **layout):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, Layout(**layout), rows)

    return read


SAVED_AS = {
    "csv": CLEAN,
    "tsv": CLEAN.replace(",", "\t"),
    "gzip": gzip.compress(CLEAN.encode()),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json lines with numbers as text": "\n".join(map(json.dumps, RECORDS)).replace("51", '"51"'),
    "parquet": parquet(RECORDS),
    "gzipped parquet": gzip.compress(parquet(RECORDS)),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "currency": CLEAN.replace("1234.5", "$1234.50"),
    "title": "Visitors, March\n\n" + CLEAN,
    "empty rows": CLEAN.replace("tent\n", "tent\n\n,,,\n  \n"),
    "NA": CLEAN.replace("\n,0.25,,", "\nNA,0.25,NA,"),
    "spaces": CLEAN.replace(",", ", ").replace("Oslo", '"Oslo"'),
    "header case": CLEAN.replace("label", "Label "),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    market = read(SAVED_AS[form])
    assert list(market.contexts()) == CONTEXTS
    assert market.items == ("atlas", "tent")
    assert rewards(market) == [[0, 1], [1, 0], [0, 1]]


def test_reward_columns_give_each_items_reward(read):
    market = read("reward:b,x,Reward: a\n2.5,1,0\n0,2,true\n")
    assert (market.items, rewards(market), market.rewards.highest()) == (("a", "b"), [[0, 2.5], [1, 0]], 2.5)


def test_flags_name_other_columns(read):
    market = read("user,size,bought\n7,38,a\n8,40,b\n", label="Bought", ignore=["user"], categories=["size"])
    assert list(market.contexts()) == [{"size": "38"}, {"size": "40"}]
    assert read("x,won_a,won_b\n1,0,1\n", reward_prefix="won_").items == ("a", "b")


def test_fewer_rows_keep_the_whole_tables_items(read):
    market = read(CLEAN, rows=1)
    assert (list(market.contexts()), market.items) == (CONTEXTS[:1], ("atlas", "tent"))


def test_a_table_may_have_no_features(read):
    assert list(read("label\na\nb\n").contexts()) == [{}, {}]


def test_codes_keep_their_leading_zeros(read):
    market = read("zip,label\n02134,007\n10001,7\n")
    assert (list(market.contexts()), market.items) == ([{"zip": "02134"}, {"zip": "10001"}], ("007", "7"))


def test_ids_dates_and_empty_columns_are_left_out_with_a_note(read):
    market = read("user_id,day,x,gap,label\n" + "".join(f"{n},2024-03-0{n % 9 + 1},{n},,a\n" for n in range(40)))
    assert [feature.name for feature in market.features] == ["x"]
    assert [note.split("'")[1] for note in market.notes] == ["user_id", "day", "gap"]


def test_dates_that_a_spreadsheet_turned_into_numbers_are_left_out_too(read):
    market = read("order date,day,income,label\n46091,3,46091,a\n46092,4,46092,a\n")
    assert [feature.name for feature in market.features] == ["day", "income"]


def test_a_range_leaves_out_outliers(read):
    (feature,) = read("x,label\n1e9,a\n" + "".join(f"{n % 10},a\n" for n in range(999))).features
    assert (feature.min, feature.max) == (0, 9)


def test_an_empty_label_earns_nothing(read):
    market = read("x,label\n1,a\n2,\n")
    assert rewards(market) == [[1], [0]]
    assert "row 3" in market.notes[0]


@pytest.mark.parametrize(("mark", "value"), [(".", 1.234), (",", 1234)])
def test_an_ambiguous_number_needs_the_decimal_mark(read, mark, value):
    with pytest.raises(InputError, match=r"row 2, column 'x' holds '1\.234'.*--decimal"):
        read("x;label\n1.234;a\n")
    assert list(read("x;label\n1.234;a\n", decimal=mark).contexts()) == [{"x": value}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,label\n", "no rows"),
        ("x,y\n1,2\n", "'x', 'y'.*--label"),
        ("x,item,reward,propensity\n1,a,0,0.5\n", "is a log"),
        ("x,x,label\n1,2,a\n", "two columns are named 'x'"),
        ("label,reward:a\na,1\n", "Choose with --label"),
        ("Title\nx,label\n1,a\n\n1,2,a\n", "row 5 has 3 cells"),
        ('x,label\n1,"a\n2,b\n', "row 2.*quote"),
        ("x,label\n1,a\nx,label\n", "row 3.*header is repeated"),
        (AGES + "\n#DIV/0!,a\n", "row 43, column 'age' holds '#DIV/0!'"),
        (AGES + "inf,a\n", "row 42, column 'age' holds 'inf'"),
        ("x,reward:a\n1,1\n2,\n", "row 3.*missing"),
        ("x,reward:a\n1,-1\n", "row 2.*from 0"),
        ("x,label\n" + "y" * 600 + ",a\n", "row 2.*512 bytes"),
        ("x,label\nМосква,a\n".encode("cp1251"), "line 2.*UTF-8"),
        ('{"label": "a"}\n{"label": \n', "line 2"),
        ('// export\n{"reward:a": 1}\n', "line 1 is not JSON"),
        (gzip.compress(CLEAN.encode())[:30], "cut short"),
        (parquet(RECORDS)[:100], "cut short"),
        (b"PK\x03\x04", "Save the table as CSV"),
        ("".join(f"c{n}," for n in range(65)) + "label\n" + "1," * 65 + "a\n", "65 features"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_bad_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("form", FORMS)
def test_ids_dates_and_zip_codes_read_the_same_a_row_at_a_time(read, monkeypatch, form):
    monkeypatch.setattr("service.tables.blocks.BLOCK_CHARACTERS", 1)
    monkeypatch.setattr("service.tables.json_lines.BATCH_CHARACTERS", 1)
    monkeypatch.setattr("service.tables.parquet.BATCH_ROWS", 1)
    zips = ["10001", "10001", "02134"]
    records = [{"id": n, "day": "01/02/2026", "zip": zips[n], **record} for n, record in enumerate(RECORDS)]
    market = read(FORMS[form](records))
    assert list(market.contexts()) == [{"zip": code, **context} for code, context in zip(zips, CONTEXTS, strict=True)]
    assert (market.items, rewards(market)) == (("atlas", "tent"), [[0, 1], [1, 0], [0, 1]])
