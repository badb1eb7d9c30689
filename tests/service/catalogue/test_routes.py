"""The routes under /v1/items, on a running node."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.processes import wait_until

ITEM_FEATURES = [{"name": "title", "kind": "text"}, {"name": "price", "kind": "number"}]


@pytest.fixture(scope="module", params=["dcza-plus", pytest.param("dcza-rank", marks=pytest.mark.slow)])
def running(request, module_nodes):
    items = [{"id": "atlas", "variants": ["atlas-big"]}]
    learning = {"algorithm": request.param}
    return module_nodes.make(request.param, items, item_features=ITEM_FEATURES, learning=learning).start()


@pytest.fixture
def node(running):
    yield running
    for id in ids(running)[1:]:
        running.ok("DELETE", f"/v1/items/{id}")


def ids(node, query=""):
    return [item["id"] for item in node.ok("GET", f"/v1/items{query}")["items"]]


def post(node, *items):
    return node.send("POST", "/v1/items", {"items": items})


def shown(node):
    return {item["id"] for item in node.recommend(count=50)["items"]}


def test_a_batch_adds_and_replaces_and_names_values_that_cannot_be_read(node):
    node.ok("PUT", "/v1/items/mug", {"payload": {"price": 1}})
    said = post(node, {"id": "mug", "payload": {"price": "4.00 EUR"}}, {"id": "tent", "payload": {"price": "ask"}}).json
    [warning] = said.pop("warnings")
    assert said == {"added": 1, "replaced": 1}
    assert ("'price'" in warning, "'tent'" in warning, "'mug'" in warning) == (True, True, False)
    payloads = {item["id"]: item["payload"] for item in node.recommend(count=3)["items"]}
    assert payloads == {"atlas": {}, "mug": {"price": "4.00 EUR"}, "tent": {"price": "ask"}}


@pytest.mark.parametrize(
    ("bad", "status", "field"),
    [
        ({"id": "bad", "cost": -1}, 422, "items[1].cost"),
        ({"id": "bad", "payload": {"text": "x" * 8192}}, 422, "items[1].payload"),
        ({"id": "fine"}, 422, "items[1].id"),
        ({"id": "atlas"}, 409, "items[1].id"),
        ({"id": "atlas-big"}, 409, "items[1].id"),
        ({"id": "bad", "variants": ["atlas-big"]}, 409, "items[1].variants"),
        ({"id": "bad", "variants": ["fine"]}, 409, "items[1].variants"),
    ],
)
def test_a_batch_with_a_bad_item_changes_nothing(node, bad, status, field):
    response = post(node, {"id": "fine"}, bad)
    assert (response.status, response.json["field"], ids(node)) == (status, field, ["atlas"])


def test_a_batch_past_a_thousand_items_is_refused_whole_and_dcza_rank_is_named(nodes):
    node = nodes.make(items=["atlas"], learning={"algorithm": "dcza"}).start()
    response = post(node, *({"id": f"i{n}"} for n in range(1000)))
    assert (response.status, "dcza-rank" in response.json["detail"], ids(node)) == (422, True, ["atlas"])


@pytest.mark.slow
def test_dcza_rank_takes_more_and_a_bare_list_gives_the_first_thousand(nodes):
    node = nodes.make(items=["atlas"], learning={"algorithm": "dcza-rank"}).start()
    assert post(node, *({"id": f"i{n}", "payload": {"text": "x" * 8000}} for n in range(1000))).status == 200
    first = node.ok("GET", "/v1/items")
    assert (len(first["items"]), first["total"], ids(node, f"?after={first['next']}")) == (1000, 1001, ["i999"])


def test_a_patch_changes_only_what_it_names(node):
    payload = {"title": "Tent", "size": {"w": 2, "h": 1}, "old": True}
    node.ok("PUT", "/v1/items/tent", {"cost": 0.1, "tags": ["a"], "payload": payload, "variants": ["tent-s"]})
    before = node.ok("GET", "/v1/items/tent")
    assert (before["available"], before["paused"]) == (True, False)
    after = node.ok("PATCH", "/v1/items/tent-s", {"tags": [], "payload": {"size": {"h": 3}, "old": None}})
    assert after == before | {"tags": [], "payload": {"title": "Tent", "size": {"w": 2, "h": 3}}}
    assert node.ok("GET", "/v1/items/tent") == after
    assert node.send("PATCH", "/v1/items/nothing", {"cost": 1}).status == 404
    assert node.send("PATCH", "/v1/items/atlas", {"cost": 1}).status == 409


@pytest.mark.slow
def test_patches_at_two_replicas_at_once_all_take_effect(node, module_nodes):
    replicas = [node, module_nodes.replica(node).start()]
    node.ok("PUT", "/v1/items/tent", {})
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: replicas[n % 2].ok("PATCH", "/v1/items/tent", {"payload": {f"f{n}": n}}), range(20)))
    assert node.ok("GET", "/v1/items/tent")["payload"] == {f"f{n}": n for n in range(20)}
    replicas[1].stop()


def test_paused_and_unavailable_items_are_shown_to_nobody(node):
    post(node, {"id": "mug", "paused": True}, {"id": "tent", "available": False}, {"id": "map"})
    node.ok("PATCH", "/v1/items/atlas", {"paused": True})
    assert node.ok("PUT", "/v1/items/mug", {"cost": 0.1})["paused"]
    assert shown(node) == {"map"}
    node.ok("PATCH", "/v1/items/atlas", {"paused": False})
    node.ok("PATCH", "/v1/items/tent", {"available": True})
    node.ok("PUT", "/v1/items/mug", {"paused": False})
    assert shown(node) == {"atlas", "mug", "tent", "map"}


def test_an_item_tells_what_it_has_earned_also_after_a_replacement(node):
    node.ok("PUT", "/v1/items/lamp", {})
    for reward in (0, 0.5, 1):
        node.feedback(node.recommend(only=["lamp"]), reward=reward)
    node.ok("PUT", "/v1/items/lamp", {"variants": ["lamp-red"]})
    wait_until(lambda: node.ok("GET", "/v1/items/lamp")["shown"] == 3)
    item = node.ok("GET", "/v1/items/lamp-red")
    assert (item["id"], item["accepted"], item["reward"]) == ("lamp", 2, 1.5)


def test_pages_skip_nothing_though_the_item_at_the_cursor_is_removed(node):
    post(node, *({"id": f"i{n}"} for n in range(5)))
    first = node.ok("GET", "/v1/items?limit=3")
    node.ok("DELETE", "/v1/items/i1")
    node.ok("PUT", "/v1/items/i0", {"cost": 0.1})
    rest = node.ok("GET", f"/v1/items?limit=3&after={first['next']}")
    assert [item["id"] for item in first["items"] + rest["items"]] == ["atlas", "i0", "i1", "i2", "i3", "i4"]
    assert (first["total"], rest["total"], rest["next"]) == (6, 5, None)
    assert node.send("GET", "/v1/items?after=i1").json["field"] == "after"


@pytest.mark.parametrize(
    ("query", "found"),
    [("GR%C3%9CN", ["a", "b"]), ("zelt+gr%C3%BCn", ["a"]), ("title", []), ("big", ["atlas"]), ("12%22", ["b"])],
)
def test_a_search_finds_each_word_in_ids_and_values_but_not_in_the_names_of_fields(node, query, found):
    post(node, {"id": "a", "payload": {"title": "Grünes Zelt"}}, {"id": "b", "payload": {"title": 'Grün, 12"'}})
    assert (ids(node, f"?q={query}"), node.ok("GET", f"/v1/items?q={query}&limit=1")["total"]) == (found, len(found))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank"])
def test_a_peer_gets_only_the_fields_that_are_named_for_it(nodes, algorithm):
    tent = {"id": "tent", "payload": {"title": "Tent", "purchase_price": 40}, "variants": ["tent-s"]}
    books, outdoor = nodes.make(items=()), nodes.make("outdoor", [tent], learning={"algorithm": algorithm})
    books.partner(outdoor)
    outdoor.config["peers"][0]["payload_fields"] = ["title", "url"]
    nodes.start(books, outdoor)
    assert [item["payload"] for item in books.recommend()["items"]] == [{"title": "Tent"}]
    assert books.recommend(exclude=[{"node": outdoor.name, "id": "tent-s"}])["items"] == []
    outdoor.ok("PATCH", "/v1/items/tent", {"paused": True})
    assert books.recommend()["items"] == []
