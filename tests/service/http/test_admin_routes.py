from urllib.parse import quote

import jsonschema
import pytest

from tests.processes import request


@pytest.mark.parametrize("id", ["globe", "a/b c?d#é%20", "line\nbreak\n", "<b>{x}</b>"])
def test_an_item_with_any_id_is_added_shown_and_removed(node, id):
    path = f"/v1/items/{quote(id, safe='')}"
    listed = {"id": id, "cost": 0.5, "tags": ["new"], "payload": {"n": 1}, "source": "api"}
    assert node.ok("PUT", path, {"cost": 0.5, "tags": ["new"], "payload": {"n": 1}}) == listed
    assert listed in node.ok("GET", "/v1/items")["items"]
    assert [(item["id"], item["payload"]) for item in node.recommend(only=[id])["items"]] == [(id, {"n": 1})]
    node.ok("DELETE", path)
    assert node.recommend(only=[id])["items"] == []
    assert node.send("DELETE", path).status == 404


def test_a_removed_item_settles_its_events_and_comes_back_remembered(node):
    def mean():
        return next(choice["mean"] for choice in node.explain() if choice.get("item") == "map")

    node.ok("PUT", "/v1/items/map", {})
    fresh, events = mean(), [node.recommend(only=["map"]) for _ in range(20)]
    node.ok("DELETE", "/v1/items/map")
    assert {node.feedback(event).json["status"] for event in events} == {"recorded"}
    node.ok("PUT", "/v1/items/map", {})
    assert mean() > max(fresh, 0.7)


def test_an_item_from_the_file_is_changed_in_the_file(node):
    assert node.send("PUT", "/v1/items/atlas", {}).status == node.send("DELETE", "/v1/items/atlas").status == 409


def test_explain_shows_what_was_learned_and_records_nothing(node):
    node.teach(150, only=["atlas", "novel", "poems"])
    before = node.status()
    choices = {choice["item"]: choice for choice in node.explain({"age": 30, "device": "mobile"})}
    assert choices["atlas"]["low"] < choices["atlas"]["mean"] <= choices["atlas"]["high"]
    assert choices["atlas"]["mean"] > 0.8 > choices["novel"]["mean"]
    assert choices["novel"]["net"] == pytest.approx(choices["novel"]["mean"] - 0.1)
    assert sum(choice["probability"] for choice in choices.values()) == pytest.approx(1)
    assert node.status() == before


def test_cells_come_a_page_at_a_time(node):
    node.teach(80)
    cells, start = [], 0
    while start is not None:
        page = node.ok("GET", f"/v1/cells?start={start}&limit=3")
        cells, start = cells + page["cells"], page["next"]
    assert len(cells) == node.status()["cells"] == node.metric("cells") > 3


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "field"),
    [
        ("GET", "/v1/cells?limit=0", None, 422, "limit"),
        ("GET", "/v1/cells?start=%C2%B2", None, 422, "start"),
        ("GET", "/v1/ledger?from=yesterday", None, 422, "from"),
        ("GET", "/v1/ledger?to=2026-02-30", None, 422, "to"),
        ("PUT", "/v1/items/x", {"cost": -1}, 422, "cost"),
        ("PUT", "/v1/items/x", {"payload": {"t": "x" * 8192}}, 422, "payload"),
        ("PUT", "/v1/items/x", {"tags": "one"}, 422, "tags"),
        ("PUT", "/v1/items/" + "x" * 513, {}, 422, "id"),
        ("GET", "/v1/recommend", None, 405, None),
        ("GET", "/v2/recommend", None, 404, None),
    ],
)
def test_a_bad_request_gets_a_problem(node, method, path, body, status, field):
    response = node.send(method, path, body)
    assert (response.status, response.json["status"], response.json.get("field")) == (status, status, field)


def test_replies_match_the_openapi_schema(node):
    document = node.ok("GET", "/openapi.json")
    event = node.recommend()
    for method, path, body in [
        ("POST", "/v1/recommend", {"context": {"age": 1}, "exclude": ["a", {"tag": "t"}]}),
        ("POST", "/v1/feedback", {"event_id": event["event_id"]}),
        ("POST", "/v1/feedback", {"event_id": "unknown"}),
        ("POST", "/v1/explain", {"context": {}}),
        *(("GET", f"/v1/{name}", None) for name in ("items", "cells", "status", "ledger")),
    ]:
        operation, response = document["paths"][path][method.lower()], node.send(method, path, body)
        content = operation["responses"][str(response.status)]["content"][response.headers["content-type"]]
        jsonschema.validate(response.json, content["schema"] | {"components": document["components"]})
        if body:
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            jsonschema.validate(body, schema | {"components": document["components"]})


def test_the_report_is_documented_and_needs_the_admin_key(node):
    schema = node.ok("GET", "/openapi.json")["components"]["schemas"]["Report"]
    assert list(node.ok("GET", "/v1/report?misspelt=1")) == list(schema["properties"])
    assert request(node.port, "GET", "/v1/report", headers={"Authorization": "Bearer app-key"}).status == 403
