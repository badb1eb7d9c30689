"""`POST /v1/preview`, and what Explain and the map add for the console."""

import pytest

from tests.processes import wait_until

ITEMS = [{"id": f"i{n}", "payload": {"Name": f"Lamp {n}", "brand": "ab"[n % 2]}} for n in range(6)]
PLACEMENTS = [{"name": "home", "distinct": ["brand"], "pin": [{"slot": 1, "id": "i4"}]}]
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("dcza-rank", "dcza", "clup")]


@pytest.fixture(scope="module", params=["dcza-plus", *SLOW])
def shop(request, module_nodes):
    """Half of its visitors are in the holdout, and its peer never runs."""
    learning = {"algorithm": request.param, "holdout": 0.5, "seed": 1, "horizon": 1000}
    brand = [{"name": "brand", "kind": "category"}]
    node = module_nodes.make(request.param, ITEMS, learning=learning, placements=PLACEMENTS, item_features=brand)
    node.partner(module_nodes.make("gone"), payload_fields="all")
    node.start().teach(30, reward=lambda item, context: item["id"] == "i1")
    node.settle()
    return node


def test_a_preview_keeps_to_its_placement_and_gives_explains_estimates(shop):
    assert shop.ok("GET", "/v1/features")["placements"] == ["home"]
    page = shop.ok("POST", "/v1/preview", {"context": {"age": 30}, "placement": "home", "count": 3})
    first, pinned = page["items"]
    assert (first["payload"]["brand"], pinned["id"], pinned["title"], pinned["phase"]) == (
        "b",
        "i4",
        "Lamp 4",
        "pinned",
    )
    assert page["warnings"] == ["count: 2 of 3, as no further item keeps to distinct"]
    means = {choice.get("item"): choice["mean"] for choice in shop.explain({"age": 30, "placement": "home"})}
    assert [first["mean"], pinned["mean"]] == pytest.approx([means[first["id"]], means["i4"]], rel=0.01)
    assert bool(first["reasons"]) == shop.name.startswith("dcza-rank")


def test_a_preview_stores_nothing_and_repeats(shop):
    body = {"count": 6, "visitor": "ann", "viewing": ["i0"], "event_id": "previewed"}
    page = shop.ok("POST", "/v1/preview", body)
    assert sorted(item["id"] for item in page["items"]) == ["i1", "i2", "i3", "i4", "i5"]
    assert shop.ok("POST", "/v1/preview", body) == page
    assert shop.status()["open_events"] == 0
    assert shop.feedback({"event_id": "previewed"}, slot=0).status == 404


def test_only_a_named_visitor_is_previewed_in_the_holdout(shop):
    def is_held(**fields):
        return shop.ok("POST", "/v1/preview", fields)["items"][0]["phase"] in ("holdout", "solo")

    assert not is_held()
    assert {is_held(visitor=f"v{n}") for n in range(30)} == {True, False}


@pytest.mark.parametrize("path", ["/v1/preview", "/v1/explain", "/v1/map"])
def test_a_misspelt_category_gets_a_warning(shop, path):
    assert shop.ok("POST", path, {"context": {"device": " Mobile"}})["warnings"] == []
    [warning] = shop.ok("POST", path, {"context": {"device": "moblie"}})["warnings"]
    assert warning == "context.device: 'moblie' is not a value that this node knows; did you mean 'mobile'?"


def test_a_peer_that_is_down_can_be_left_out(shop):
    [peer] = shop.status()["peers"]
    wait_until(lambda: shop.status()["peers"][peer]["state"] == "down")
    assert peer in [choice.get("peer") for choice in shop.explain()]
    explained, drawn = (shop.ok("POST", path, {"skip_down": True}) for path in ("/v1/explain", "/v1/map"))
    assert explained["warnings"] == drawn["warnings"] == [f"{peer} cannot be called now, so it is left out"]
    assert {explained["titles"][choice["item"]] for choice in explained["choices"]} == {f"Lamp {n}" for n in range(6)}
    assert sum(choice["probability"] for choice in explained["choices"]) == pytest.approx(1)
    assert drawn["tiles"][0]["net"] == drawn["tiles"][0]["own_net"]


def test_the_map_can_end_in_strips_for_missing_values(shop):
    drawn = shop.ok("POST", "/v1/map", {"x": "age", "y": "device", "missing": True})
    assert [strip["at"] for strip in drawn["y"]["strips"]] == ["mobile", "desktop", None]
    assert [strip["at"] for strip in drawn["x"]["strips"]].count(None) == 1
    assert drawn["tiles"][-1]["net"] == pytest.approx(max(choice["net"] for choice in shop.explain()), rel=0.01)
