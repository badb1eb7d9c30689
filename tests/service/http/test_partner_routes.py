import pytest

from tests.processes import SECRET, free_port, request, wait_until


@pytest.fixture(scope="module")
def node(module_nodes):
    url = f"http://shop:hush-password@127.0.0.1:{free_port()}"
    peer = {"name": "outdoor", "secret": SECRET, "url": url, "share": ["age"], "commission": 0.05, "min_commission": 1}
    keys = {"app_key": "app-key", "admin_key": "admin-key"}
    return module_nodes.make(node=keys, learning={"algorithm": "dcza"}, peers=[peer]).start()


def test_terms_hold_no_secret_and_no_url(node):
    terms = node.ok("GET", "/v1/peers")["peers"]["outdoor"]
    assert (terms["is_called"], terms["commission"], terms["min_commission"]) == (True, 0.05, 1)
    assert terms["told"].startswith("the features 'age';")
    wait_until(lambda: node.status()["peers"]["outdoor"]["reason"])
    shown = f"{terms} {node.status()}"
    assert SECRET not in shown
    assert "hush-password" not in shown


@pytest.mark.parametrize("path", ["/v1/peers", "/v1/statement"])
def test_the_app_key_does_not_open_them(node, path):
    assert request(node.port, "GET", path, None, {"Authorization": "Bearer app-key"}).status == 403


@pytest.mark.parametrize(
    ("query", "field"),
    [("peer=nobody", "peer"), ("rows=all", "rows"), ("from=May", "from"), ("from=2026-02-01&to=2026-02-01", "to")],
)
def test_a_bad_statement_is_refused_by_name(node, query, field):
    response = node.send("GET", f"/v1/statement?{query}")
    assert (response.status, response.json["field"]) == (422, field)


def test_an_empty_statement_has_its_headings(node):
    response = node.send("GET", "/v1/statement?peer=outdoor")
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    assert response.body == b"day,peer,unit,bought,payable,sold,receivable,answered\n"
