"""Feeds as shops export them."""

import gzip

import pytest

from service.errors import InputError
from service.tables import Layout, find_item_features, read_feed
from tests.service.tables.saving import FORMS, save

SHOPIFY = """\
Handle,Title,Vendor,Published,Variant SKU,Variant Inventory Tracker,Variant Inventory Qty,Variant Inventory Policy,\
Variant Price,Image Src,Cost per item,Status
cap,Wool cap,Nord,true,'007,shopify,0,deny,19.00,https://a.example/1.jpg,4.00,active
cap,,,,CAP-L,shopify,3,deny,19.00,,4.00,
scarf,Long scarf,Nord,true,SC,shopify,0,deny,25.00,https://a.example/2.jpg,5.00,active
scarf,,,,,,,,,https://a.example/3.jpg,,
sock,Red sock,Sud,true,SO-1,shopify,9,deny,5.00,,1.00,draft
sock,,,,SO-2,shopify,9,deny,5.00,,1.00,
card,Gift card,Sud,true,,,0,deny,50.00,,,active
belt,Slim belt,Sud,true,BE,shopify,-2,continue,30.00,,6.00,active
"""
WOOCOMMERCE = """\
ID,Type,SKU,Name,Published,In stock?,Stock,Regular price,Parent
11,variation,,Hat - S,1,0,0,12,id:10
10,variable,HAT,Hat,1,1,,,
12,variation,HAT-L,Hat - L,1,backorder,-1,14,HAT
20,variable,,Bag,1,1,,,
21,variation,,Bag - S,1,0,,30,id:20
30,variable,,Tie,-1,1,,,
31,variation,,Tie - S,1,1,,9,id:30
40,simple,PIN,Pin,1,1,,2,
"""
RSS = """<?xml version="1.0" encoding="{}"?>
<rss xmlns:g="http://base.google.com/ns/1.0"><channel><title>Shop</title>
<item><g:id>007</g:id><title><![CDATA[Café & <b>cup</b>]]></title><link>https://a.example/?a&amp;b</link>
<g:image>1.jpg</g:image><g:image>2.jpg</g:image><g:shipping><g:country>DE</g:country></g:shipping></item>
<item><g:id>8</g:id><g:image>3.jpg</g:image><g:availability>out_of_stock</g:availability></item>
</channel></rss>"""


@pytest.fixture
def read(tmp_path):
    return lambda content, id=None, **layout: read_feed(save(tmp_path, content), Layout(**layout), id_column=id)


def summary(feed):
    return [(item.id, item.available, item.variants) for item in feed.items]


def test_a_shopify_product_is_one_item_that_is_available_if_published_and_any_variant_can_be_bought(read):
    assert summary(read(SHOPIFY)) == [
        ("cap", True, ("007", "CAP-L")),
        ("scarf", False, ("SC",)),
        ("sock", False, ("SO-1", "SO-2")),
        ("card", True, ()),
        ("belt", True, ("BE",)),
    ]


def test_woocommerce_variations_belong_to_their_parent(read):
    feed = read(WOOCOMMERCE)
    assert summary(feed) == [
        ("10", True, ("11", "12", "HAT", "HAT-L")),
        ("20", False, ("21",)),
        ("30", False, ("31",)),
        ("40", True, ("PIN",)),
    ]
    assert (feed.items[0].payload["Name"], feed.items[0].payload["Regular price"]) == ("Hat", 14)


@pytest.mark.parametrize("form", FORMS)
def test_a_merchant_group_has_its_own_id_and_shows_a_row_that_is_in_stock(read, form):
    rows = [("a1", "A", "out of stock"), ("b", None, "preorder"), ("a2", "A", "in_stock"), ("c1", "C", "out_of_stock")]
    feed = read(FORMS[form]([{"id": id, "item_group_id": group, "availability": has} for id, group, has in rows]))
    assert summary(feed) == [("A", True, ("a1", "a2")), ("b", True, ()), ("C", False, ("c1",))]
    assert feed.items[0].payload["availability"] == "in_stock"


@pytest.mark.parametrize("count", ["0", "-2", "'-2", "(2)", "2-", "0.0"])
def test_a_count_of_none_or_less_is_out_of_stock(read, count):
    assert [item.available for item in read(f"id,stock\na,{count}\nb,2\nc,\n").items] == [False, True, True]


def test_a_parent_is_found_though_its_id_was_saved_as_a_float_or_its_child_has_its_sku(read):
    assert summary(read("ID,SKU,Parent\n1.0,A,\n2.0,A,A\n3.0,,id:1\n")) == [("1.0", True, ("2.0", "3.0", "A"))]


def test_rows_that_share_nothing_keep_their_ids(read):
    assert summary(read("id,item_group_id\na,1\nb,2\n")) == [("a", True, ()), ("b", True, ())]


def test_a_sku_of_two_products_stands_for_neither(read):
    feed = read("Handle,Variant SKU\na,X\nb,X\nb,a\nb,Y\n")
    assert summary(feed) == [("a", True, ()), ("b", True, ("Y",))]
    assert "'X', 'a'" in feed.notes[0]


def test_only_known_words_hide_an_item_and_an_ignored_column_hides_none(read):
    feed = read("id,published,availability\na,1998,ask us\nb,2001,https://schema.org/OutOfStock\n")
    assert [item.available for item in feed.items] == [True, False]
    assert "'ask us'" in feed.notes[0]
    assert read("id,stock\na,0\n", ignore=["stock"]).items[0].available


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_rss_keeps_its_text_lists_and_nesting(read, encoding, pack):
    first, second = read(pack(RSS.format(encoding).encode(encoding))).items
    assert (first.id, first.available, second.available, second.payload["image"]) == ("007", True, False, ["3.jpg"])
    assert first.payload == {
        "title": "Café & <b>cup</b>",
        "link": "https://a.example/?a&b",
        "image": ["1.jpg", "2.jpg"],
        "shipping": {"country": "DE"},
    }


def test_in_atom_googles_id_counts_and_a_link_is_its_address(read):
    (item,) = read(
        '\n<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom" xmlns:x="http://base.google.com/ns/1.0">'
        '<id>shop</id><entry><id>tag:1</id><x:id>a</x:id><link rel="self" href="s"/><link href="u"/></entry></feed>'
    ).items
    assert (item.id, item.payload) == ("a", {"link": "u"})


@pytest.mark.parametrize("name", ["item_id", "Product ID", "SKU", "movieId", "g:id"])
def test_ids_have_other_usual_names(read, name):
    assert read(f"Export\n{name},state\n007,ID\n").items[0][1:5] == ("007", 0, (), {"state": "ID"})


def test_any_column_can_be_named_as_the_id(read):
    assert read("id,Code\n1,007\n", id="code").items[0][1:5] == ("007", 0, (), {"id": 1})


def test_repeated_columns_are_a_list(read):
    assert [item.payload for item in read("id\tlink\tlink\na\tx\ty\nb\t\tz\nc\t\t\n").items] == [
        {"link": ["x", "y"]},
        {"link": ["z"]},
        {},
    ]


def test_double_colons_part_cells_that_hold_any_other_separator(read):
    (item,) = read('id::title::tags\n1::"Go": a, b; c::x|y\n').items
    assert item[1:5] == ("1", 0, ("x", "y"), {"title": '"Go": a, b; c'})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1|Dune|0|0\n2|Emma|0|1\n", "no header row"),
        ("1::Dune, The::a|b\n2::Emma::c\n", "no header row"),
        ("A1,Cup,4.50\nA2,Handle,2\n", "no header row"),
        ("code,name\nA2,Handle\nA3,Cup\n", "no column is named 'id'"),
        ("id,id\na,b\n", "row 2 has more than one 'id'"),
        ("id,Parent\na,\nb,a\nc,b\n", "row 3: 'b' has variants"),
        ("Handle,Title\na,A\n,B\n", "row 3 has no id"),
        ('<!DOCTYPE rss [<!ENTITY a "b">]><rss><item><id>&a;</id></item></rss>', "entity"),
        ('<!DOCTYPE rss SYSTEM "none.dtd"><rss><item><id>a&b;</id></item></rss>', "entity"),
        ("<rss><item><id>a</id></item><item>", "XML cannot be read"),
        ("<rss></rss>", "no <item>"),
    ],
)
def test_a_bad_feed_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_feed_may_be_longer_than_any_algorithm_but_one_takes(read):
    assert len(read("id\n" + "".join(f"i{n}\n" for n in range(1500))).items) == 1500


def test_item_features_are_what_describes_an_item(read):
    header = "id,title,description,link,gtin,brand,year,price,weight,size,stock,purchase_price,ref,photo,shop\n"
    rows = [
        f"{n},Cup {n},A cup {n},https://a.example/{n},{n},b{n % 2},{1990 + n},{n}.00 EUR,{n},{n} LB,{n},{n},r{n},"
        f"{n}.jpg,ours\n"
        for n in range(1, 9)
    ]
    found = {feature.name: feature.kind for feature in find_item_features(read(header + "".join(rows)).items)}
    assert found == {
        "title": "text",
        "brand": "category",
        "year": "category",
        "price": "number",
        "weight": "number",
        "size": "category",
    }
    assert [feature.name for feature in find_item_features(read(SHOPIFY).items)] == ["Title", "Vendor", "Variant Price"]
