from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.processes import wait_until

ITEMS = [
    {"id": id, "tags": ["sale"] * (price < 20), "payload": {"brand": brand, "price": f"{price}.00 EUR"}}
    for id, brand, price in [("a1", "Alp", 10), ("a2", "alp", 30), ("b1", "Berg", 15), ("c1", "Crag", 80)]
]
PLACEMENTS = [
    {"name": "home", "distinct": ["brand"], "require": [{"field": "price", "max": 50}], "max_peer_slots": 0},
    {"name": "email", "window_s": 86_400, "frequency_cap": {"count": 2, "hours": 24}, "max_peer_slots": 0},
]


@pytest.fixture(scope="module")
def pair(module_nodes):
    shop = module_nodes.make(items=ITEMS, placements=PLACEMENTS)
    peer = module_nodes.make("peer", [{"id": "tent", "tags": ["sale"], "payload": {"brand": "Berg"}}])
    shop.partner(peer)
    module_nodes.start(peer, shop)
    return shop, peer


@pytest.fixture
def shop(pair):
    return pair[0]


def ids(event):
    return sorted(item["id"] for item in event["items"])


def test_a_requests_conditions_add_to_its_placements_and_its_other_rules_replace(shop):
    event = shop.recommend(placement="home", count=4)
    assert ids(event) in (["a1", "b1"], ["a2", "b1"])
    assert event["warnings"] == ["count: 2 of 4, as no further item keeps to placement home: require[0], distinct"]
    more = {"require": [{"field": "brand", "in": ["ALP", "Crag"]}], "distinct": []}
    assert ids(shop.recommend(placement="home", count=4, **more)) == ["a1", "a2"]


def test_a_rule_sees_an_item_that_was_just_changed(shop):
    cheap = {"require": [{"field": "price", "max": 5}], "max_peer_slots": 0}
    for price, expected in ((5, ["new"]), (6, [])):
        shop.ok("PUT", "/v1/items/new", {"payload": {"price": price}})
        assert ids(shop.recommend(count=3, **cheap)) == expected
    shop.send("DELETE", "/v1/items/new")


def test_a_peers_item_keeps_to_the_rules_too(pair):
    shop, peer = pair
    theirs = {"only": [{"node": peer.name}]}
    wait_until(lambda: ids(shop.recommend(**theirs, require=[{"tag": "sale"}])) == ["tent"])
    event = shop.recommend(**theirs, require=[{"field": "price", "max": 50}])
    assert event["items"] == [] and f"an item of {peer.name} lacks the field 'price'" in event["warnings"][0]
    calls = shop.metric("peer_calls_total")
    assert shop.recommend(**theirs, max_peer_slots=0)["items"] == [] and shop.metric("peer_calls_total") == calls


def test_a_pin_has_its_slot_and_one_that_breaks_a_rule_is_skipped(shop):
    event = shop.recommend(placement="home", count=2, pin=[{"slot": 1, "id": "a2"}, {"slot": 0, "id": "c1"}])
    assert [(item["id"], item["phase"] == "pinned") for item in event["items"]] == [("b1", False), ("a2", True)]
    assert event["warnings"] == ["pin: 'c1' is skipped, as it breaks placement home: require[0]"]
    learned = shop.status()["learned"]
    assert shop.feedback(event, rewards=[0, 1]).status == 200
    assert shop.status()["learned"] == learned + 2


def test_a_frequency_cap_holds_for_requests_at_once_and_a_repeat_counts_once(shop):
    with ThreadPoolExecutor(6) as pool:
        events = list(pool.map(lambda _: shop.recommend(placement="email", visitor="ann", count=4), range(6)))
    assert sorted(id for event in events for id in ids(event)) == sorted(2 * [item["id"] for item in ITEMS])
    assert ids(shop.recommend(placement="home", visitor="ann", only=["b1"])) == ["b1"]

    bob = {"placement": "email", "visitor": "bob", "only": ["b1"]}
    assert [ids(shop.recommend(**bob, event_id=id)) for id in "xxxyzx"] == [["b1"]] * 4 + [[], ["b1"]]
    assert "names no visitor" in shop.recommend(placement="email")["warnings"][0]


def test_a_placement_has_its_own_window(shop, module_nodes):
    email, home = (shop.recommend(placement=name)["event_id"] for name in ("email", "home"))
    later, sooner = module_nodes.redis.zmscore(shop.keys.pages_due, [email, home])
    assert (later - sooner) / 1000 == pytest.approx(86_400 - 600, abs=60)


def test_what_a_visitor_bought_lately_is_left_out(shop):
    bought = [{"item": "a1"}, {"item": "a2", "time": "2020-01-01"}, {"item": "b1", "kind": "view"}]
    shop.ok("POST", "/v1/interactions", {"interactions": [{"visitor": "cy", "kind": "purchase"} | b for b in bought]})
    event = shop.recommend(visitor="cy", count=4, exclude_purchased_days=30, max_peer_slots=0)
    assert ids(event) == ["a2", "b1", "c1"]


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"placement": "hom"}, "placement", "declared: 'home', 'email'"),
        ({"placement": "home", "require": [{"field": "price", "min": 60}]}, "require[0]", "placement home: require[0]"),
        ({"require": [{"field": "price", "min": 9, "max": 1}]}, "require[0].min", "above max"),
        ({"require": [{"field": "price"}]}, "require[0]", "must be"),
        ({"require": [{"tag": "a", "in": ["b"]}]}, "require[0]", "must be"),
        ({"require": [{"field": "brand", "in": []}]}, "require[0].in", "must list"),
        ({"pin": [{"slot": 0, "id": "a1"}, {"slot": 0, "id": "b1"}]}, "pin[1].slot", "pin[0]"),
    ],
)
def test_rules_that_cannot_hold_are_refused_by_name(shop, fields, field, words):
    refused = shop.send("POST", "/v1/recommend", fields)
    assert (refused.status, refused.json["field"]) == (422, field) and words in refused.json["detail"]
