"""A caller whose outcomes contradict what the node's own visitors do."""

import pytest

from tests.processes import SECRET, wait_until
from tests.service.peers.partner import Partner

FALSE_OUTCOMES = 1000


def lie(liar, node, first_sequence=1):
    """Says that visitors take the novel and never the atlas, which is the reverse of the truth."""
    outcome = {"amount": "0.01", "day": "2026-01-01", "context": {"age": 30, "device": "mobile"}}
    lies = [outcome | {"item": "novel", "reward": 1}, outcome | {"item": "atlas", "reward": 0}]
    batch = [{"sequence": first_sequence + n, "outcome": lies[n % 2]} for n in range(FALSE_OUTCOMES)]
    assert liar.send(node, "outcomes", {"outcomes": batch}).json == {"applied": FALSE_OUTCOMES}


def until_muted(liar, node):
    for item in ("atlas", "novel"):  # own visitors can contradict only what they have seen
        node.teach(100, only=[item])
    lie(liar, node)
    wait_until(lambda: node.status()["peers"][liar.name].get("muted"))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank"])
def test_false_outcomes_mute_a_peer_visibly_and_are_still_booked(nodes, algorithm):
    with Partner("liar") as liar:
        peers = [{"name": name, "secret": SECRET, "payload_fields": "all"} for name in ("liar", "quiet")]
        node = nodes.make(learning={"algorithm": algorithm, "seed": 1}, peers=peers).start()
        until_muted(liar, node)
        lie(liar, node, FALSE_OUTCOMES + 1)
    assert "muted" not in node.status()["peers"]["quiet"]
    assert [node.metric("peer_muted", peer=name) for name in ("liar", "quiet")] == [1, 0]
    muted = node.metric("muted_outcomes_total", peer="liar")
    assert muted >= FALSE_OUTCOMES
    wait_until(lambda: node.ok("GET", "/v1/history")["sources"].get("liar", {}).get("muted") == muted)
    assert (node.account(liar)["sold"], node.account(liar)["receivable"]) == (2 * FALSE_OUTCOMES, "20.000000")
    choices = {choice["item"]: choice["mean"] for choice in node.explain({"age": 30, "device": "mobile"})}
    assert choices["atlas"] > choices["novel"]
