import pytest
from playwright.sync_api import expect

from tests.processes import SECRET, wait_until
from tests.service.insight.test_page import assert_sound, visit  # noqa: F401
from tests.service.peers.partner import Partner
from tests.service.peers.test_bids import bid, bidding, from_peers
from tests.service.peers.test_muting import until_muted

pytestmark = pytest.mark.slow


def test_promises_stand_beside_rewards_on_a_phone_however_absurd(visit, nodes):  # noqa: F811
    with Partner("honest") as honest, Partner("boastful") as boastful:
        honest.on_call, boastful.on_call = bidding(bid("tent")), bidding(bid("stove", estimate=1e9))
        node = nodes.make()
        for peer in (honest, boastful):
            node.partner(peer, bids=True)
        page = visit(node.start(), width=360, at="partners")
        expect(page.locator("#peers")).to_contain_text("honest")
        expect(page.locator("#bidding")).to_be_hidden()
        for n in range(20):
            node.feedback(from_peers(node, honest, boastful, count=2), rewards=[n % 2] * 2)
        wait_until(lambda: node.ok("GET", "/v1/history")["sources"].get("honest", {}).get("outcomes") == 20)
        page.reload()
        rows = [["boastful", "20", "0", "20", "20B", "10.00"], ["honest", "20", "0", "20", "10.00", "10.00"]]
        expect(page.locator("#bids td")).to_have_text(rows[0] + rows[1])
        assert_sound(page)


def test_a_muted_peer_is_marked(visit, nodes):  # noqa: F811
    with Partner("liar") as liar:
        node = nodes.make(learning={"seed": 1}, peers=[{"name": "liar", "secret": SECRET}]).start()
        until_muted(liar, node)
    page = visit(node, width=360, at="partners")
    expect(page.locator(".partner .badge")).to_have_text(["inbound", "muted"])
    assert_sound(page)
