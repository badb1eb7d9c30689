import hashlib
import time

import msgspec
import pytest

from service.api.bodies import Recommend
from service.api.validation import fingerprint
from tests.processes import request, wait_until
from tests.servers import RedisServer
from tests.service.stored import await_recovery, nodes_on
from tests.service.visitors.shop import IDS, ITEMS, interact, logged, make_shop, past, views


@pytest.fixture(scope="module")
def shop(module_nodes):
    items = [*ITEMS, {"id": "tent", "variants": ["tent-red", "tent-blue"], "payload": {"title": "Tent"}}]
    return make_shop(module_nodes, items, node={"app_key": "app-key", "admin_key": "admin-key"}).start()


def ids(page):
    return [item["id"] for item in page["items"]]


def test_interactions_are_recorded_once_in_order_of_time(shop, module_nodes):
    before = len(logged(module_nodes.redis, shop.keys))
    call = [
        {"visitor": "ann", "item": "item-1", "id": "a", "time": 4e12},
        {"visitor": "ann", "item": "tent-red", "id": "b", "kind": "purchase", "time": "2020-01-02T03:00:00+01:00"},
        {"visitor": "ann", "item": "item-2", "id": "c", "time": 1_500_000_000},
        {"visitor": "ann", "item": "no-such"},
    ]
    first, again = interact(shop, *call).json, interact(shop, *call).json
    assert (first["recorded"], first["duplicates"], again["recorded"], again["duplicates"]) == (3, 0, 0, 3)
    assert "'no-such'" in first["warnings"][0]
    oldest, bought, newest = shop.ok("GET", "/v1/visitors/ann")["interactions"]
    assert oldest == {"item": "item-2", "kind": "view", "time": "2017-07-14T02:40:00Z"}
    assert bought == {"item": "tent", "kind": "purchase", "time": "2020-01-02T02:00:00Z"}
    assert newest["time"][:4] <= time.strftime("%Y", time.gmtime())
    assert len(logged(module_nodes.redis, shop.keys)) == before + 3
    assert shop.metric("interactions_total", result="duplicate") >= 3


@pytest.mark.parametrize(
    ("field", "value"), [("time", "yesterday"), ("time", -1), ("kind", "like"), ("visitor", ""), ("id", "é" * 300)]
)
def test_a_bad_interaction_refuses_the_whole_call(shop, field, value):
    answer = interact(shop, *views("bad", "item-1"), {"visitor": "bad", "item": "item-2", field: value})
    assert (answer.status, answer.json["field"]) == (422, f"interactions[1].{field}")
    assert shop.send("GET", "/v1/visitors/bad").status == 404


def test_a_merge_moves_a_record_once_and_teaches_nothing_and_erasure_ends_it(shop, module_nodes):
    interact(shop, *views("session/9", "item-1", "item-2"))
    interact(shop, *views("bob", "item-3"))
    before = logged(module_nodes.redis, shop.keys)
    assert [shop.ok("POST", "/v1/visitors/bob/merge", {"from": "session/9"})["moved"] for _ in "12"] == [2, 0]
    shop.ok("POST", "/v1/visitors/bob/merge", {"from": "bob"})
    assert sorted(past(shop, "bob")) == ["item-1", "item-2", "item-3"]
    assert shop.send("GET", "/v1/visitors/session%2F9").status == 404
    assert logged(module_nodes.redis, shop.keys) == before
    assert [shop.send(method, "/v1/visitors/bob").status for method in ("DELETE", "DELETE", "GET")] == [204, 204, 404]


def test_the_app_key_writes_but_neither_reads_nor_erases(shop):
    def status(method, path, body=None):
        return request(shop.port, method, path, body, {"Authorization": "Bearer app-key"}).status

    assert status("POST", "/v1/interactions", {"interactions": []}) == 200
    assert status("POST", "/v1/visitors/a/merge", {"from": "b"}) == 200
    assert (status("GET", "/v1/visitors/a"), status("DELETE", "/v1/visitors/a")) == (403, 403)


def test_a_visitors_id_is_stored_nowhere(shop, module_nodes):
    name, redis = "zq7@example.com", module_nodes.redis
    interact(shop, {"visitor": name, "item": "item-1", "id": f"{name}:1"})
    assert shop.recommend(visitor=name, event_id="private") == shop.recommend(visitor=name, event_id="private")
    assert shop.send("POST", "/v1/recommend", {"visitor": "other", "event_id": "private"}).status == 409
    keys = list(redis.scan_iter(f"coopzoom:*{shop.name}*"))
    assert any(key.startswith(shop.keys.visitor.encode()) for key in keys)
    assert not any(b"zq7@" in key + (redis.dump(key) or b"") for key in keys)
    assert name not in shop.log


def test_a_request_of_the_first_release_keeps_its_fingerprint():
    released = b'{"context":{"a":1,"b":2},"count":1,"event_id":"e","exclude":null,"only":null}'
    request = msgspec.json.decode(b'{"event_id":"e","context":{"b":2,"a":1}}', type=Recommend)
    assert fingerprint(request) == hashlib.sha256(released).digest()[:16]


def test_what_others_took_together_ranks_first_for_the_record_and_for_viewing(shop):
    interact(shop, *(one for n in range(60) for one in views(f"pair-{n}", f"item-{n % 2 + 70}", f"item-{n % 2 + 72}")))
    interact(shop, *views("carl", "item-70"))
    for fields, wanted, other in (({"visitor": "carl"}, 72, 73), ({"viewing": ["item-71"]}, 73, 72)):
        choices = shop.ok("POST", "/v1/explain", fields)["choices"]
        ranked = [choice["item"] for choice in choices] + [f"item-{other}"]
        assert ranked.index(f"item-{wanted}") < ranked.index(f"item-{other}")
        assert choices[ranked.index(f"item-{wanted}")]["reasons"]


def test_variants_stand_for_their_item_in_viewing_exclude_and_only(shop):
    assert ids(shop.recommend(only=["tent-red"])) == ["tent"]
    assert ids(shop.recommend(only=["tent", "item-1"], exclude=[{"id": "tent-blue"}], count=2)) == ["item-1"]
    assert ids(shop.recommend(only=["tent", "item-1"], viewing=["tent-blue"], count=2)) == ["item-1"]


def test_candidates_are_ranked_and_returned_as_given(shop):
    given = [{"id": "new", "payload": {"title": "Ünknown", "price": "dear"}}, {"id": "tent-red"}, {"id": "tent"}]
    page = shop.recommend(candidates=given, count=5)
    payloads = {item["id"]: item["payload"] for item in page["items"]}
    assert payloads == {"new": given[0]["payload"], "tent-red": {"title": "Tent"}}
    assert len(page["warnings"]) == 2
    assert shop.feedback(page, slot=0).status == 200
    assert shop.recommend(candidates=[])["items"] == []


def test_explain_gives_the_best_fifty(shop):
    choices = shop.ok("POST", "/v1/explain", {"candidates": [{"id": id} for id in IDS]})["choices"]
    nets = [choice["net"] for choice in choices]
    assert (len(choices), nets) == (50, sorted(nets, reverse=True))


@pytest.mark.parametrize("path", ["/v1/recommend", "/v1/explain"])
def test_only_a_body_with_candidates_may_be_large(shop, path):
    candidates = [{"id": str(n), "payload": {"text": "x" * 8000}} for n in range(500)]
    assert shop.send("POST", path, {"candidates": candidates}).status == 200
    assert shop.send("POST", path, {"context": {"a": "x" * 300_000}, "candidates": None}).status == 413
    assert shop.send("POST", path, {"candidates": candidates * 3}).status == 413


def test_the_dashboards_routes_work_on_a_catalogue(shop):
    tiles = shop.ok("POST", "/v1/map", {"x": "age", "y": "device"})["tiles"]
    assert all(tile["own_net"] is not None for tile in tiles)
    assert [feature["name"] for feature in shop.ok("GET", "/v1/features")["features"]] == ["age", "device"]
    assert shop.ok("GET", "/v1/cells")["total"] == shop.status()["cells"]
    assert shop.status()["items"] == len(ITEMS) + 1


def test_other_algorithms_take_viewing_and_hold_out_by_visitor_and_refuse_candidates(nodes):
    node = nodes.make(learning={"holdout": 0.5}).start()
    assert ids(node.recommend(viewing=["atlas"], count=2)) == ["novel"]
    held_out = [
        {node.recommend(visitor=f"v{n}")["items"][0]["phase"] == "holdout" for _ in range(4)} for n in range(30)
    ]
    assert {frozenset(seen) for seen in held_out} == {frozenset([True]), frozenset([False])}
    refusals = [node.send("POST", path, {"candidates": []}) for path in ("/v1/recommend", "/v1/explain")]
    for answer in refusals:
        assert answer.status == 422
        assert "dcza-rank" in answer.json["detail"]


@pytest.mark.slow
def test_while_redis_is_away_pages_still_come_and_records_outlast_a_restart_with_new_secrets(tmp_path):
    server = RedisServer(tmp_path, "appendfsync always")
    with nodes_on(server, tmp_path) as nodes:
        shop = make_shop(nodes, learning={"holdout": 0.5}, node={"admin_key": "old"}).start()

        def pages():
            return [shop.recommend(visitor=f"v{n}", viewing=["item-1"], count=3) for n in range(20)]

        def held_out(pages):
            return [page["items"][0]["phase"] in ("holdout", "solo") for page in pages]

        assert interact(shop, *views("ann", "item-1")).status == 200
        before = held_out(pages())
        server.stop()
        assert interact(shop, *views("ann", "item-2")).status == 503
        away = pages()
        assert all(page["degraded"] and len(ids(page)) == 3 and "item-1" not in ids(page) for page in away)
        assert held_out(away) == before
        server.start()
        await_recovery(shop)
        wait_until(lambda: interact(shop, {"visitor": "ann", "item": "item-3", "id": "3"}).status == 200)
        shop.stop()
        shop.config["node"]["admin_key"] = "new"
        assert past(shop.start(), "ann") == ["item-1", "item-3"]
        assert held_out(pages()) == before
