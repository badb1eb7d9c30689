"""Swagger UI at /docs, in Chromium."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow
PATIENCE_MS = 60_000


def test_it_lists_every_route_and_makes_a_call_with_no_other_host(browser, module_nodes):
    node, elsewhere, errors = module_nodes.make().start(), [], []
    routes = sum(map(len, node.ok("GET", "/openapi.json")["paths"].values()))
    with browser.new_context() as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route(
            lambda url: not url.startswith(f"{node.url}/"),
            lambda route: elsewhere.append(route.request.url) or route.abort(),
        )
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{node.url}/docs")
        expect(page.locator(".opblock")).to_have_count(routes, timeout=PATIENCE_MS)
        status = page.locator(".opblock[id$=get_v1_status]")
        status.locator(".opblock-summary-control").click()
        status.get_by_role("button", name="Try it out").click()
        status.get_by_role("button", name="Execute").click()
        expect(status.locator(".live-responses-table")).to_contain_text(node.name, timeout=PATIENCE_MS)
    assert (elsewhere, errors) == ([], [])
    assert node.send("GET", "/docs/static/absent.js").json["status"] == 404
