from collections import Counter

import pytest

from loadgen.markets.catalogue import Turn, deal_catalogue
from loadgen.markets.folder import read_folder
from loadgen.markets.mall import mall
from loadgen.markets.visits import group_visits
from service.errors import InputError
from tests.loadgen.folders import clubs, write_folder


def test_a_visit_ends_after_five_interactions_or_an_hour_from_its_start():
    rows = [("a", 0), ("b", 1), *[("a", 2)] * 5, ("b", 3601), ("b", 3602)]
    visits = group_visits((visitor, time, item, "view") for item, (visitor, time) in enumerate(rows))
    assert visits.visitor.tolist() == [0, 1, 0, 1]
    assert visits.start.tolist() == [0, 5, 7, 8, 9]
    assert visits.item.tolist() == [0, 2, 3, 4, 5, 1, 7, 6, 8]
    assert visits.previous.tolist() == [-1, 0, 1, 2, 3, -1, 5, 4, 6]


def test_a_page_excludes_the_latest_twenty_items_of_earlier_visits(tmp_path):
    rows = [f"{1_700_000_000 + n},ann,i{n}" for n in range(30)]
    folder = write_folder(tmp_path, ["id", *(f"i{n}" for n in range(30))], ["time,visitor,item", *reversed(rows)])
    first, *_, last = read_folder(folder).turns()
    assert first.excluded == ()
    assert [id for _, id in last.excluded] == [f"i{n}" for n in range(5, 25)]
    assert [id for _, id, _ in last.taken] == [f"i{n}" for n in range(25, 30)]


def test_only_a_taken_item_that_was_not_excluded_earns():
    turn = Turn(0, "a", {}, (("a", "old"),), [("a", "old", "view"), ("b", "new", "view")])
    assert turn.rewards([("a", "old"), ("b", "new"), ("a", "new")]) == [0, 1, 0]


def test_unknown_items_are_left_out_with_a_note(tmp_path):
    catalogue = read_folder(write_folder(tmp_path, ["id", "tent"], ["visitor,item", "ann,tent", "ann,gone"]))
    assert len(catalogue.visits.item) == 1
    assert any("'gone'" in note for note in catalogue.notes)


def test_a_cost_of_goods_gets_a_note(tmp_path):
    catalogue = read_folder(write_folder(tmp_path, ["id,cost", "tent,80"], ["visitor,item", "ann,tent"]))
    assert any("--ignore cost" in note for note in catalogue.notes)


def test_a_folder_that_cannot_be_played_says_why(tmp_path):
    write_folder(tmp_path, ["id", "tent"], ["visitor,item", "ann,gone"])
    with pytest.raises(InputError, match=r"names an item of items\.csv"):
        read_folder(tmp_path)
    (tmp_path / "items.tsv").touch()
    with pytest.raises(InputError, match=r"'items\.csv'.*'items\.tsv'"):
        read_folder(tmp_path)
    (tmp_path / "items.tsv").unlink()
    (tmp_path / "interactions.csv").unlink()
    with pytest.raises(InputError, match=r"has no interactions\.\*"):
        read_folder(tmp_path)


def test_a_short_list_algorithm_refuses_a_large_catalogue(tmp_path):
    catalogue = read_folder(clubs(tmp_path, 30, 1001))
    with pytest.raises(InputError, match=r"1,001 items.*dcza-rank"):
        deal_catalogue(catalogue, "dcza-plus")
    assert len(deal_catalogue(catalogue.among(["a", "b"]), "dcza-plus")) == 2


def test_the_malls_visitors_come_back_to_their_interest():
    catalogue = mall(2000)
    turns = list(catalogue.turns())
    assert len(turns) == 2000
    assert [len(catalogue.items_of(shop)) for shop in catalogue.nodes] == [1000] * 3
    assert len({item.payload["title"] for item in catalogue.items}) == 3000
    assert len(Counter(turn.visitor for turn in turns)) < 300
    on_interest = sum(turn.taken[0][1].startswith(turn.context["interest"]) for turn in turns)
    assert 0.65 < on_interest / 2000 < 0.8
    assert all(peer.revenue_share for node in deal_catalogue(catalogue, "dcza-rank") for peer in node.peers)
