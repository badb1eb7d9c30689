import pytest

from learner_core.setup import Feature
from service.errors import InputError
from service.tables import Layout, is_interactions, read_interactions
from tests.service.tables.saving import FORMS, save

NOON = 1_773_489_600  # 14 March 2026, UTC


@pytest.fixture
def read(tmp_path):
    return lambda content, features=None: read_interactions(save(tmp_path, content), features=features)


@pytest.mark.parametrize("form", FORMS)
def test_rows_come_oldest_first_and_equal_times_keep_their_order(read, form):
    rows = [
        ("u", "c", NOON + 9, "Purchase", "app"),
        ("v", "b", NOON, "view_item", None),
        ("u", "a", NOON, "cart", "tv"),
    ]
    names = ("user_id", "Product ID", "timestamp", "event_type", "device")
    table = read(FORMS[form]([dict(zip(names, row, strict=True)) for row in rows]))
    assert list(table) == [
        ("v", "b", NOON, "view", None, {}),
        ("u", "a", NOON, "cart", None, {"device": "tv"}),
        ("u", "c", NOON + 9, "purchase", None, {"device": "app"}),
    ]
    assert (table.rows, table.features) == (3, (Feature("device", "category", values=("app", "tv")),))


@pytest.mark.parametrize(
    "time",
    [NOON, NOON * 1000, "2026-03-14T12:00:00Z", "2026-03-14 13:00:00 +0100", "3/14/2026 12:00", "14.03.26 12:00"],
)
def test_times_are_unix_seconds(read, time):
    assert [row.time for row in read(f"visitor,item,timestamp\nu,a,{time}\n")] == [NOON]


def test_a_time_of_day_joins_its_date(read):
    assert [row.time for row in read("customer,sku,Date,Time\nu,a,2026-03-14,12:00\n")] == [NOON]


def test_without_real_times_there_is_only_an_order(read):
    untimed, counted = read("visitor,item\nu,b\nu,a\n"), read("visitor,item,day\nu,b,10\nu,a,9\n")
    assert [row[1:4] for row in untimed] == [("b", None, "purchase"), ("a", None, "purchase")]
    assert [row[1:3] for row in counted] == [("a", None), ("b", None)]
    assert "file's order" in untimed.notes[0]
    assert "'day'" in counted.notes[0]


def test_returns_and_rows_with_no_visitor_are_left_out(read):
    table = read(
        "InvoiceNo,StockCode,Description,Quantity,InvoiceDate,UnitPrice,CustomerID,Country\n"
        "1,A,Cup,2,2026-03-14 12:00,2.5,17.0,Peru\nC2,A,Cup,-2,2026-03-15,2.5,17.0,Peru\n3,B,Pen,1,2026-03-15,1,,Peru\n"
    )
    assert list(table) == [("17", "A", NOON, "purchase", "1:A", {"Country": "peru"})]
    assert table.notes[-1] == "Rows that are left out: 1 with returns or cancellations, 1 with no visitor."


def test_a_shopify_orders_first_row_speaks_for_the_others(read):
    table = read(
        "Name,Email,Financial Status,Created at,Lineitem sku,Billing Name,Cancelled at\n"
        "#1,a@a.example,paid,2026-03-14,A,Al,\n#1,,,2026-03-14,B,,\n"
        "#2,b@a.example,paid,2026-03-14,A,Bo,2026-03-15\n#2,b@a.example,,2026-03-14,B,,\n"
        "#3,b@a.example,refunded,2026-03-14,A,Bo,\n#3,b@a.example,,2026-03-14,B,,\n"
    )
    assert [(row.visitor, row.id, row.context) for row in table] == [("a@a.example", f"#1:{id}", {}) for id in "AB"]


@pytest.mark.parametrize(("rows_of_zero", "kept"), [(2, 12), (20, 10)])
def test_visitor_0_is_the_guests_only_if_it_has_far_more_rows_than_others(read, rows_of_zero, kept):
    assert read("customer_id,sku\n" + "0,a\n" * rows_of_zero + "".join(f"{n},a\n" for n in range(1, 11))).rows == kept


def test_other_kinds_are_named_and_left_out(read):
    table = read("id,visitor,item,event\n1,u,a,remove_from_cart\n2,u,a,addtocart\n")
    assert [row[3:5] for row in table] == [("cart", "2")]
    assert "'remove_from_cart'" in table.notes[0]


def test_a_configs_features_fix_the_context(read):
    table = read("visitor,item,Tier,other\nu,a,1,x\n", [Feature("tier", "category")])
    assert [row.context for row in table] == [{"tier": "1"}]


@pytest.mark.parametrize(
    ("header", "layout", "expected"),
    [
        ("user_id,item_id,x", {}, True),
        ("user_id,item,reward", {}, False),
        ("user_id,item_id,clicked", {}, False),
        ("user_id,item_id,label", {}, False),
        ("user_id,item_id,x", {"item": "item_id", "reward": "x"}, False),
        ("id,item,x", {}, False),
    ],
)
def test_a_table_with_rewards_is_not_one_of_interactions(tmp_path, header, layout, expected):
    assert is_interactions(save(tmp_path, f"{header}\nu,a,1\n"), Layout(**layout)) is expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("who,item\nu,a\n", "no column names the visitor"),
        ("visitor,item,date\nu,a,01/02/2026\n", "day or the month first"),
        ("visitor,item,date\nu,a,2026-01-01\nu,a,soon\n", "row 3, column 'date' holds 'soon'"),
        ("visitor,item\n4.5E+18,a\n", "rounded"),
        ("visitor,item\n,a\n", "every row is left out"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
