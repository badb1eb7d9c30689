"""Both clients, against a dcza-rank node with more items than one page lists."""

from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest

from coopzoom import Client, NodeError
from tests.client.conftest import ADMIN_KEY, APP_KEY
from tests.client.test_client import failure, ids
from tests.processes import wait_until

IDS = [f"item-{n}" for n in range(1200)]
BRAND = {"name": "brand", "kind": "category"}
VISITOR = "a/b c?d#é%41"


@pytest.fixture(scope="module")
def node(module_nodes):
    node = module_nodes.make(
        items=[],
        node={"app_key": APP_KEY, "admin_key": ADMIN_KEY},
        learning={"algorithm": "dcza-rank"},
        item_features=[{"name": "title", "kind": "text"}, {"name": "price", "kind": "number"}, BRAND],
        placements=[{"name": "gifts", "require": [{"tag": "gift"}], "distinct": ["brand"]}],
    ).start()
    items = [{"id": id, "payload": {"title": "Lamp" if n % 400 else "Salt & pepper+"}} for n, id in enumerate(IDS)]
    with Client(node.url, ADMIN_KEY, timeout_s=60) as client:
        assert client.put_items(items[:1000]).added + client.put_items(items[1000:]).added == 1200
    return node


def test_items_lists_all_and_a_search_comes_in_pages(connect, node):
    client = connect(node.url)
    assert [item.id for item in client.items()] == IDS
    first = client.find_items("& PEPPER+", limit=2)
    last = client.find_items("& PEPPER+", after=first.next, limit=2)
    assert (ids(first), ids(last), first.total, last.next) == (["item-0", "item-400"], ["item-800"], 3, None)


def test_an_item_is_put_patched_and_read_despite_lost_replies(connect, proxy):
    client = connect(proxy.url)
    proxy.plan.extend(["lose", "pass"] * 3)
    assert client.put_items([{"id": "tent", "cost": Decimal("0.5")}]).replaced == 1
    item = client.put_item("tent", payload={"title": "Tent", "price": "ask"}, available=False, variants={"tent-red"})
    assert "price" in item.warnings[0]
    client.patch_item("tent-red", payload={"price": None, "colour": "red"}, paused=True)
    item = client.get_item("tent")
    assert (item.payload, item.available, item.paused) == ({"title": "Tent", "colour": "red"}, False, True)
    assert (item.variants, item.shown) == (("tent-red",), 0)
    client.delete_item("tent")
    assert failure(client.get_item, "tent").status == 404


def test_a_retried_interaction_counts_once_and_follows_a_login(connect, proxy):
    client, time = connect(proxy.url), datetime(2020, 1, 2, tzinfo=UTC)
    seen = {"visitor": "session", "item": "item-1"}
    proxy.plan.extend(["lose", "pass"] * 2)
    answer = client.interact([seen, seen, seen | {"kind": "purchase", "time": time}, seen | {"item": "absent"}])
    assert (answer.recorded, answer.duplicates, len(answer.warnings), "id" in seen) == (0, 3, 1, False)
    client.merge_visitor(VISITOR, source="session")
    record = client.get_visitor(VISITOR)
    assert ([each.kind for each in record], record[0].time) == (["purchase", "view", "view"], time)
    assert "taken before" in client.explain(visitor=VISITOR, candidates=["item-1"]).choices[0].reasons
    proxy.plan.append("lose")
    client.erase_visitor(VISITOR)
    assert client.get_visitor(VISITOR) == client.get_visitor("session") == ()


def test_a_wrong_path_is_not_taken_for_an_unknown_visitor(connect, node):
    assert failure(connect(f"{node.url}/wrong").get_visitor, "nobody").status == 404


def test_a_page_of_candidates_takes_its_rewards_at_once(connect, node):
    client, before = connect(node.url, APP_KEY), node.metric("reward_total")
    found = [{"id": f"found-{n}", "payload": {"text": "x" * 8000}} for n in range(40)]
    assert set(ids(client.recommend(count=50, candidates=found))) == {each["id"] for each in found}
    page = client.recommend(count=4, visitor="u", viewing=["item-2"], candidates=IDS[:4])
    assert sorted(ids(page)) == ["item-0", "item-1", "item-3"]
    assert client.feedback(page.event_id, rewards=[np.True_, None, Decimal("0.5")]).status == "recorded"
    assert client.feedback(page.event_id, rewards=np.array([1, 0.25, 0.5])).status == "recorded"
    wait_until(lambda: node.metric("reward_total") - before == 1.75)


def test_bad_arguments_are_named_before_anything_is_sent(connect, proxy):
    client = connect(proxy.url)
    for name, call in [
        ("viewing", lambda: client.recommend(viewing="tent")),
        ("candidates", lambda: client.explain(candidates={"id": "tent"})),
        ("rewards", lambda: client.feedback("e", 0, rewards=[1])),
        ("rewards", lambda: client.feedback("e", rewards=[np.nan])),
        ("interactions", lambda: client.interact({"visitor": "u", "item": "tent"})),
        ("items", lambda: client.put_items(["tent"])),
        ("variants", lambda: client.patch_item("tent", variants="red")),
        ("id", lambda: client.erase_visitor("")),
    ]:
        with pytest.raises(ValueError, match=f"^{name}: "):
            call()
    with pytest.raises(NodeError, match=r"^items: "):
        client.put_items([{"id": "a", "payload": {"text": "x" * 2**23}}])
    assert proxy.arrivals == []


def test_a_placement_and_each_rule_reach_the_node(connect, node):
    client = connect(node.url)
    gifts = {"mug": ("Elm", 5), "jug": ("Elm", 9), "vase": ("Oak", 30)}
    client.put_items({"id": id, "tags": ["gift"], "payload": {"brand": b, "price": p}} for id, (b, p) in gifts.items())

    def page(**rules):
        return client.recommend(count=5, placement="gifts", **rules)

    try:
        assert sorted(item.payload["brand"] for item in page().items) == ["Elm", "Oak"]
        assert set(ids(page(distinct=[]))) == set(gifts)
        assert ids(page(require=[{"field": "price", "max": Decimal("5.5")}])) == ["mug"]
        assert ids(page(require=[{"field": "brand", "in": {"Oak"}}])) == ["vase"]
        pinned = page(pin=[{"slot": np.int64(1), "id": "jug"}]).items[1]
        assert (pinned.id, pinned.phase, pinned.probability) == ("jug", "pinned", 1)
        client.interact([{"visitor": "giver", "item": "vase", "kind": "purchase"}])
        assert set(ids(page(visitor="giver", distinct=[], exclude_purchased_days=1))) == {"mug", "jug"}
    finally:
        for id in gifts:
            client.delete_item(id)
    for field, value in (("placement", "absent"), ("max_peer_slots", -1)):
        with pytest.raises(NodeError) as refused:
            client.recommend(**{field: value})
        assert (refused.value.status, refused.value.field) == (422, field)
    for field, value in (("require", {"tag": "gift"}), ("distinct", "brand"), ("pin", ["jug"])):
        with pytest.raises(ValueError, match=f"^{field}: "):
            client.recommend(**{field: value})
