import pytest

from service.errors import InputError
from service.tables import Layout, read_feed
from tests.service.tables.saving import FORMS, json_lines, parquet, save

COLUMNS = ("id", "cost", "tags", "title", "price", "zip", "since", "new")
RECORDS = [
    dict(zip(COLUMNS, row, strict=True))
    for row in [
        ("007", 0.25, "camping, big", 'Zelt "Größe 2"; grün', 1234.5, "02134", "2026-03-01", True),
        ("7", None, None, None, 4.0, "10001", "2026-03-02", False),
    ]
]
TENT = {"title": 'Zelt "Größe 2"; grün', "price": 1234.5, "zip": "02134", "since": "2026-03-01", "new": True}
ITEMS = [
    ("007", 0.25, ("camping", "big"), TENT),
    ("7", 0.0, (), {"price": 4, "zip": "10001", "since": "2026-03-02", "new": False}),
]


@pytest.fixture
def read(tmp_path):
    return lambda content, **layout: [item[1:5] for item in read_feed(save(tmp_path, content), Layout(**layout)).items]


@pytest.mark.parametrize("form", FORMS)
def test_a_feed_reads_the_same_however_it_was_saved(read, form):
    assert read(FORMS[form](RECORDS)) == ITEMS


def test_roles_ignore_case_and_a_column_can_be_kept_out_of_the_payload(read):
    assert read("ID,Cost,TAGS,Title,margin\na,$2,x,T,9\n", ignore=["Margin"]) == [("a", 2, ("x",), {"Title": "T"})]


@pytest.mark.parametrize("form", [json_lines, parquet])
def test_typed_formats_keep_their_types_and_nesting(read, form):
    payload = {"code": "12", "region": "NA", "sizes": [1, 2], "image": {"url": "u"}}
    assert read(form([{"id": 7, "tags": ["a,b"], **payload}])) == [("7", 0, ("a,b",), payload)]


@pytest.mark.parametrize("cell", ["$12", "5%", "+4930123", "12E3", "1234567890123456789", "1.2.3", "01.02.2026"])
def test_text_that_only_looks_like_a_number_stays_text(read, cell):
    assert [item[3] for item in read(f"id,x\na,{cell}\nb,1\n")] == [{"x": cell}, {"x": "1"}]


@pytest.mark.parametrize("cell", ["a|b", '"a, b,a"', "a;b", '"[""a"", ""b""]"', "\"['a', 'b']\""])
def test_tags_are_split(read, cell):
    assert read(f"id,tags\nx,{cell}\n")[0][2] == ("a", "b")


def test_a_totals_row_and_a_cell_that_turns_numbers_into_text_are_pointed_out(tmp_path):
    feed = read_feed(save(tmp_path, "id,price,size\na,1,1.5E+03\nb,#REF!,2\nc,2,3\nTotal,3,4\n"))
    assert [note.partition(": ")[2] for note in feed.notes] == [
        "row 5, column 'id' holds 'Total'.",
        "row 3, column 'price' holds '#REF!'.",
    ]
    assert feed.items[0].payload == {"price": "1", "size": 1500}


def test_a_description_may_span_lines(read):
    assert read('id,text\na,"One.\nTwo, three."\n')[0][3] == {"text": "One.\nTwo, three."}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("id,title\n,\n", "no rows"),
        ("code,title\na,A\n", "no column is named 'id'.*'code'.*--id"),
        ("id,ID\na,b\n", "could be any"),
        ("id,title\na,A\n,B\n", "row 3 has no id"),
        ("id\na\nb\n\na\n", "rows 2 and 5 both"),
        ("id\n4.00638E+12\n", "row 2.*rounded"),
        ("id,cost\na,1\nb,free\n", "row 3, column 'cost' holds 'free'"),
        ("id;price\na;1.299\n", "row 2.*--decimal"),
        ("id,tags\na,[b\n", "row 2: the tags"),
        ('id,title\na,"cut sho', "row 2 opens a quote"),
        ('{"id": "a", "cost": true}', "row 1: the cost"),
        ('{"id": ["a"]}', "row 1: the id"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_feed_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
