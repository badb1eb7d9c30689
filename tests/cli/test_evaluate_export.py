"""From real nodes to an export, and from there to an evaluation."""

import asyncio
import random
from collections import Counter
from statistics import fmean

import pytest

from coopzoom.cli.config_text import REPLAY
from coopzoom.cli.network import read_network, write_network
from loadgen.markets.deal import deal
from loadgen.markets.logged import described
from loadgen.traffic.replay.endpoint import NodeCaller, open_session
from loadgen.traffic.replay.waiting import until_ready, until_settled
from loadgen.traffic.sandbox import Sandbox, free_port
from service.evaluation import gather
from tests.cli.commands import report, run
from tests.service.evaluation.logs import ITEMS, InMemory, draw, rates

pytestmark = pytest.mark.slow
VISITORS = 600
# The first node has items a and c, and its peer has b.
TERMS = {"holdout = 0.0": "holdout = 0.5", "# cost = 0.0": "cost = 0.02", "# revenue_share": "revenue_share"}
NET = {"a": lambda reward: reward - 0.02, "b": lambda reward: 0.9 * reward - 0.05, "c": lambda reward: reward}


async def visit(sandbox):
    """Pages of two slots, reported from the bottom. Returns x, the item and its net reward for each first slot."""
    dice, seen = random.Random(1), []
    async with open_session(60) as session:
        home, peer = clients = [NodeCaller(session, endpoint) for endpoint in read_network(sandbox.folder)]
        await until_ready(clients, 180, sandbox.check)
        for client in [home, home, home, peer] * (VISITORS // 3):
            x = dice.random()
            answer = await client.post("/v1/recommend", {"context": {"x": x}, "count": 2})
            for slot, item in reversed(list(enumerate(answer["items"]))):
                reward = float(dice.random() < rates(x)[ITEMS.index(item["id"])] / (1 + slot))
                await client.post("/v1/feedback", {"event_id": answer["event_id"], "slot": slot, "reward": reward})
                if client is home and slot == 0 and item["phase"] != "fallback":
                    seen.append((x, item["id"], NET[item["id"]](reward)))
        await until_settled(clients, Counter())
    return seen


def test_an_export_with_peers_costs_slots_and_callers_is_evaluated_and_played(tmp_path):
    market, sandbox, file = described(gather(InMemory(draw(1, 50)))), Sandbox(), tmp_path / "log.csv"
    try:
        network, ports = deal(market, "dcza-plus", nodes=2), [free_port(), free_port()]
        for path in write_network(sandbox.folder, network, market, ports, REPLAY):
            for old, new in TERMS.items():
                path.write_text(path.read_text().replace(old, new))
            sandbox.start(path.stem)
        seen = asyncio.run(visit(sandbox))
        assert run("export", sandbox.folder / "node-1.toml", file).returncode == 0
    finally:
        sandbox.close()

    found = report("evaluate", file)
    assert (found["rows"], found["features"]) == (len(seen), {"x": "number"})
    assert min(found["unscored_rows"]["later_slot"], found["unscored_rows"]["caller"]) > 100
    assert found["logging_policy"]["snips"]["value"] == pytest.approx(fmean(net for _, _, net in seen))
    assert [choice.get("item") or choice["peer"] for choice in found["choices"]] == ["a", "c", "node-2"]
    for choice, item in zip(found["choices"], "acb", strict=True):
        truth = fmean(NET[item](rates(x)[ITEMS.index(item)]) for x, _, _ in seen)
        assert choice["doubly_robust"]["value"] == pytest.approx(truth, abs=0.2)
        assert choice["mean_weight"] == pytest.approx(1, abs=0.45)

    played = report("simulate", file, "--nodes", 1)
    assert (played["rows"], played["oracle_share"]) == (len(seen), None)
    assert 0 < played["log"]["matched_rows"] <= sum(item != "b" for _, item, _ in seen)
