import itertools

import jsonschema
import pytest

from tests.processes import FEATURES, wait_until


def totals(node, span="live"):
    return node.ok("GET", f"/v1/history?span={span}")["sources"]


@pytest.mark.slow
def test_history_adds_up_replicas_and_outlives_them(nodes):
    first = nodes.make(items=[{"id": "atlas", "cost": 0.25}])
    second = nodes.replica(first)
    nodes.start(first, second)
    first.teach(10)
    second.teach(6, reward=lambda item, context: 0)
    second.stop()
    wait_until(lambda: totals(first).get("own", {}).get("outcomes") == 16)
    for span, periods in (("live", 60), ("day", 96), ("quarter", 90)):
        history = first.ok("GET", f"/v1/history?span={span}")
        own = history["sources"]["own"]
        assert (sum(own["decisions"].values()), own["accepted"], own["reward"], own["net"]) == (16, 10, 10, 6)
        assert len(history["periods"]) == periods
        assert sum(period["own"]["net"] for period in history["periods"]) == 6
    lives_s = [nodes.redis.ttl(key) for key in nodes.redis.scan_iter(first.keys.history + "*")]
    assert 0 < min(lives_s) <= 305 < 89 * 86_400 < max(lives_s) <= 91 * 86_400


@pytest.mark.slow
def test_history_books_commission_on_both_sides(nodes):
    books, outdoor = nodes.make(), nodes.make("outdoor", ["tent"])
    books.partner(outdoor, commission=0.125)
    nodes.start(outdoor)
    nodes.start(books)
    wait_until(lambda: books.status()["peers"][outdoor.name]["state"] == "up")
    books.teach(8, reward=lambda item, context: 1, only=[{"node": outdoor.name}])
    wait_until(lambda: totals(outdoor).get(books.name, {}).get("earned") == 1)
    wait_until(lambda: totals(books).get(outdoor.name, {}).get("outcomes") == 8)
    bought = totals(books)[outdoor.name]
    assert (bought["reward"], bought["paid"], bought["net"], bought["earned"]) == (8, 1, 7, 0)
    periods = books.ok("GET", "/v1/history")["periods"]
    assert sum(p["estimated_regret"] for p in periods) == pytest.approx(books.metric("estimated_regret_total"))


@pytest.mark.parametrize(
    ("learning", "age"),
    [
        ({"algorithm": "dcza-plus"}, {"name": "age", "kind": "number"}),
        ({"algorithm": "dcza"}, FEATURES[0]),
        ({"algorithm": "clup", "horizon": 1000}, FEATURES[0]),
    ],
    ids=["dcza-plus with no range", "dcza", "clup"],
)
def test_the_map_has_the_cells_edges_and_the_best_choices(nodes, learning, age):
    node = nodes.make(learning=learning, features=[age, FEATURES[1]]).start()
    assert [tile["best"] for tile in node.ok("POST", "/v1/map", {})["tiles"]] == [None]
    node.teach(200, reward=lambda item, context: (item["id"] == "atlas") == (context["age"] < 50))
    drawn = node.ok("POST", "/v1/map", {"x": "age", "y": "device", "strips": 64})
    ages = [cell["where"].get("age", {}) for cell in node.ok("GET", "/v1/cells?limit=1000")["cells"]]
    edges = {strip["min"] for strip in drawn["x"]["strips"][1:]}
    assert edges >= {age.get(end) for age in ages for end in ("min", "max")} - {None, 0, 100} != set()
    for (y, x), tile in zip(itertools.product(drawn["y"]["strips"], drawn["x"]["strips"]), drawn["tiles"], strict=True):
        nets = {choice["item"]: choice["net"] for choice in node.explain({"age": x["at"], "device": y["at"]})}
        assert tile["net"] == pytest.approx(max(nets.values()))
        assert tile["best"] is None or drawn["choices"][tile["best"]] == {"item": max(nets, key=nets.get)}
    assert len(drawn["choices"]) == 2
    assert len(node.ok("POST", "/v1/map", {"x": "age", "strips": 2})["tiles"]) == 2


@pytest.mark.parametrize(
    ("method", "path", "body", "field"),
    [
        ("GET", "/v1/history?span=week", None, "span"),
        ("POST", "/v1/map", {"x": "height"}, "x"),
        ("POST", "/v1/map", {"x": "age", "y": "age"}, "y"),
        ("POST", "/v1/map", {"strips": 65}, "strips"),
        ("POST", "/v1/map", {"context": {"age": "old"}}, "context.age"),
    ],
)
def test_a_bad_request_names_its_field(node, method, path, body, field):
    response = node.send(method, path, body)
    assert (response.status, response.json["field"]) == (422, field)


def test_features_include_the_values_that_were_seen(node):
    node.feedback(node.recommend({"device": "Watch"}))
    age, device = node.ok("GET", "/v1/features")["features"]
    assert (age["min"], age["max"], device["values"]) == (0, 100, ["mobile", "desktop", "watch"])


def test_replies_match_the_openapi_schema(node):
    document = node.ok("GET", "/openapi.json")
    for method, name, body in [("get", "features", None), ("get", "history", None), ("post", "map", {"x": "age"})]:
        schema = document["paths"][f"/v1/{name}"][method]["responses"]["200"]["content"]["application/json"]["schema"]
        jsonschema.validate(
            node.ok(method.upper(), f"/v1/{name}", body), schema | {"components": document["components"]}
        )


def test_the_page_is_served_under_a_strict_policy(node):
    assert "default-src 'none'" in node.send("GET", "/").headers["content-security-policy"]
    assert node.send("GET", "/page/main.js").headers["content-type"].startswith("text/javascript")
    assert node.send("GET", "/page/missing.js").status == 404
