"""Query parameters that a route does not read."""

import pytest


@pytest.mark.parametrize(
    "path", ["/v1/ledger", "/v1/items", "/v1/cells", "/v1/features", "/v1/history", "/v1/report", "/v1/status"]
)
def test_an_unknown_parameter_draws_a_warning_that_the_schema_lists(node, path):
    plain, warned = node.ok("GET", path), node.ok("GET", f"{path}?form=2026-01-01")
    assert warned.keys() == plain.keys() | {"warnings"}
    assert ["'form'" in warning for warning in warned["warnings"]] == [True]
    document = node.ok("GET", "/openapi.json")
    reference = document["paths"][path]["get"]["responses"]["200"]["content"]["application/json"]["schema"]["$ref"]
    assert "warnings" in document["components"]["schemas"][reference.rpartition("/")[2]]["properties"]


def test_the_answer_is_otherwise_the_same_and_the_log_warns_too(node):
    warned = node.ok("GET", "/v1/items?form=secret-value")
    assert warned.pop("warnings")
    assert warned == node.ok("GET", "/v1/items")
    assert "query parameter" in node.log
    assert "secret-value" not in node.log


def test_known_parameters_draw_no_warning_unless_repeated(node):
    assert "warnings" not in node.ok("GET", "/v1/ledger?from=2026-01-01&to=2026-02-01")
    (warning,) = node.ok("GET", "/v1/ledger?from=2026-01-01&from=2026-02-01")["warnings"]
    assert "'from'" in warning


def test_the_warning_names_what_the_route_takes_and_joins_the_replys_own(node):
    assert "from, to" in node.ok("GET", "/v1/ledger?form=")["warnings"][0]
    answer = node.ok("POST", "/v1/recommend?count=2", {"context": {"colour": "red"}})
    assert len(answer["items"]) == 1
    own, added = answer["warnings"]
    assert "colour" in own
    assert "'count'" in added


def test_warnings_are_bounded(node):
    query = "&".join(f"{n}{'%FF%0A' * 50}" for n in range(90))
    warnings = node.ok("GET", f"/v1/ledger?{query}")["warnings"]
    assert len(warnings) == 10
    assert all(len(warning) < 300 and "\n" not in warning for warning in warnings)


def test_a_probe_may_carry_any_query(node):
    assert node.ok("GET", "/healthz?nocache=1") == node.ok("GET", "/healthz")
