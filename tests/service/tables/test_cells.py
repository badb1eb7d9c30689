"""Cells whose text could be taken for something else."""

import pyarrow as pa
import pyarrow.parquet
import pytest

from learner_core.setup import Feature
from loadgen.markets.labelled import read_table
from service.errors import InputError
from service.tables import Layout, read_feed, read_log
from tests.service.tables.saving import json_lines, parquet, save, text


@pytest.fixture
def feed(tmp_path):
    return lambda content, **layout: read_feed(save(tmp_path, content), Layout(**layout))


@pytest.fixture
def log(tmp_path):
    return lambda content, features=None, **layout: read_log(save(tmp_path, content), Layout(**layout), features)


def column(feed, name):
    return [item.payload.get(name) for item in feed.items]


def contexts(log):
    return [record.context for record in log.records()]


def log_of(**columns):
    return [dict(zip(columns, row, strict=True), item="a", reward=0) for row in zip(*columns.values(), strict=True)]


@pytest.mark.parametrize("separator", "\t|,;")
@pytest.mark.parametrize(
    "titles", [['"Dawn” poster', "Cup", 'Rule 12"', "Pen"], ['"Dawn" poster', 'Rule 12"', '"A" and "B"', '"Z" 5"']]
)
def test_quotes_that_wrap_no_cell_are_text(feed, separator, titles):
    rows = [("id", "title", "n"), *((f"i{n}", title, str(n)) for n, title in enumerate(titles))]
    found = feed("".join(separator.join(row) + "\r\n" for row in rows))
    assert (column(found, "title"), column(found, "n")) == (titles, [0, 1, 2, 3])


@pytest.mark.parametrize("separator", "\t|,;")
@pytest.mark.parametrize("title", ['"Dawn" poster', "a\tb|c,d;e", "one\ntwo", "One, two\nthree, four", 'a\t1\nb\t"c"'])
def test_a_writers_quoting_is_still_undone(feed, separator, title):
    assert column(feed(text([{"id": "a", "title": title, "n": 1}], separator)), "title") == [title]


def test_rows_within_a_quoted_cell_are_pointed_out(feed):
    assert "row 2, column 'title'" in feed('id,title,n\na,"Dawn,1\nb,Rule 12",2\nc,"x, y",3\n').notes[0]


def test_a_stray_quote_among_quoted_cells_is_kept_or_refused(feed):
    assert column(feed('id,title\na,"Dawn" poster\nb,"x, y" \n'), "title") == ['"Dawn" poster', "x, y"]
    with pytest.raises(InputError, match="row 2 has text after a closing quote"):
        feed('id,title\na,"Dawn, dusk" poster\n')


@pytest.mark.parametrize("separator", ",\t;")
@pytest.mark.parametrize(("name", "price"), [("price", "4.50"), ("rrp", "4.50"), ("Sale price", "4.50 EUR")])
def test_a_list_of_numbers_is_text_where_other_columns_have_decimal_points(feed, separator, name, price):
    found = feed(text([{"id": "a", name: price, "fits": "36,38"}, {"id": "b", name: price, "fits": "40"}], separator))
    assert column(found, "fits") == ["36,38", "40"]
    assert "'fits'" in found.notes[0]


def test_prices_outvote_other_columns_and_a_lone_comma_is_pointed_out(feed):
    assert feed("id;Preis;a;b\nx;4,50;1.10;2.20\n").items[0].payload == {"Preis": 4.5, "a": "1.10", "b": "2.20"}
    assert "'fits'" in feed('id,fits\nx,"36,38"\n').notes[0]
    assert column(feed('id,fits\nx,"36,38"\n', decimal="."), "fits") == ["36,38"]


def test_a_list_of_numbers_is_a_category(log, tmp_path):
    assert contexts(log(text(log_of(fits=["36,38"], spend=[4.5])))) == [{"fits": "36,38", "spend": 4.5}]
    assert read_table(save(tmp_path, 'fits,spend,label\n"36,38",4.5,a\n')).features[0].values == ("36,38",)


def test_an_escaped_separator_stays_in_its_tag(feed):
    assert feed(text([{"id": "a", "tags": r"black\, white, a\|b|c"}])).items[0].tags == ("black, white", "a|b", "c")


@pytest.mark.parametrize(
    ("cell", "read"),
    [(r"Oak.\nOiled.", "Oak.\nOiled."), ("a\r\\nb\\r\\nc", "a\nb\nc"), (r"Type \\n.\nGo", "Type \\n.\nGo")]
    + [(path, path) for path in (r"See C:\new", r"img\new.jpg", r"\\nas\new", r"$\nu + \alpha$")],
)
def test_an_escaped_line_break_is_one_but_a_path_has_none(feed, cell, read):
    assert column(feed(f'id,about\na,"{cell}"\n'), "about") == [read]
    assert column(feed(json_lines([{"id": "a", "about": cell}])), "about") == [cell]


@pytest.mark.parametrize("cell", ['="00123"', '"=""00123"""'])
def test_a_number_that_a_formula_keeps_as_text_is_that_text(feed, log, cell):
    assert feed(f'="id",x\n{cell},1\n').items[0].id == "00123"
    assert next(log(f"zip,item,reward\n{cell},{cell},1\n").records())[1:3] == ({"zip": "00123"}, "00123")


@pytest.mark.parametrize("form", [parquet, json_lines])
def test_a_whole_float_is_its_digits(log, form):
    found = log(form([{"shop": 4e12, "item": 5012345678900.0, "reward": 1}]), [Feature("shop", "category")])
    assert next(found.records())[1:3] == ({"shop": "4000000000000"}, "5012345678900")


def test_a_feeds_whole_floats_are_integers(feed):
    (item,) = feed(parquet([{"id": 4e12, "ean": 5e12, "price": 0.5}])).items
    assert (item.id, repr(item.payload)) == ("4000000000000", "{'ean': 5000000000000, 'price': 0.5}")


@pytest.mark.parametrize("id", ["7.61234E+12", "7,61234E+12", "8E+12", "7.612345e+17"])
def test_a_rounded_id_is_refused_wherever_it_is(log, tmp_path, id):
    with pytest.raises(InputError, match=r"row 2, column 'item'.*rounded"):
        log(f"item;reward\n{id};1\n")
    with pytest.raises(InputError, match=r"column 'shop'.*rounded"):
        log(f"shop;item;reward\n{id};a;1\n", categories=["shop"])
    with pytest.raises(InputError, match=r"column 'label'.*rounded"):
        read_table(save(tmp_path, f"x;label\n1;{id}\n"))


@pytest.mark.parametrize(("kind", "id"), [(pa.float64(), 4.5e18), (pa.float32(), 4.1e12)])
def test_an_id_too_long_for_its_float_column_is_refused(log, tmp_path, kind, id):
    pyarrow.parquet.write_table(pa.table({"item": pa.array([id], kind), "reward": [1]}), tmp_path / "log")
    with pytest.raises(InputError, match="rounded"):
        read_log(tmp_path / "log")


def test_a_categorys_spellings_are_one_value(log):
    towns = ["San José", "San\u00a0José", "san  jose\u0301", "San\u200b José"]
    assert log(text(log_of(town=towns))).features[0].values == ("san josé",)
    tiers = text(log_of(tier=["1.0", "2", "2.10", "3.0"]))
    found = contexts(log(tiers, [Feature("tier", "category", values=("2.0", "3.0", "3"))]))
    assert [context["tier"] for context in found] == ["1", "2.0", "2.10", "3.0"]


@pytest.mark.parametrize("form", [text, parquet, json_lines])
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("userId", lambda n: n % 7),
        ("Customer No", lambda n: 1000 + n % 20),
        ("visitor_id", lambda n: f"v{n % 20}"),
        ("basket_id", lambda n: n // 2),
        ("who", lambda n: (-1) ** n * (4 * 10**18 + n % 20 * 10**16)),
        ("timestamp", lambda n: 880_000_000 + n),
        ("t", lambda n: 1_735_689_600.5 + n),
        ("seen", lambda n: 1_735_689_600_000 + n),
        ("date", lambda n: 20260301 + n // 10),
    ],
)
def test_ids_and_times_are_no_number_features(log, form, name, cell):
    found = log(form(log_of(**{name: map(cell, range(60))}, paid=range(60), time=range(60))))
    assert [feature.name for feature in found.features] == ["paid", "time"]
    assert [note.split("'")[1] for note in found.notes] == [name]


def test_a_few_numbered_things_are_a_category_and_the_user_can_keep_any_column(log):
    shops, large = [n % 3 for n in range(60)], [1_735_689_600 + n for n in range(60)]
    found = log(text(log_of(shop_id=shops, user_id=shops, **{"feature:sales": large})), categories=["user_id"])
    assert [feature.kind for feature in found.features] == ["category", "category", "number"]
