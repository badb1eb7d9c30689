import signal
import socket
import subprocess
import sys

import pytest

from tests.processes import FEATURES, wait_until

CONTEXTS = [{}, {"age": 20, "device": "mobile"}, {"age": 80, "device": "desktop"}]


def estimates(node):
    return [node.explain(context) for context in CONTEXTS]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza", "clup"])
def test_a_stopped_or_killed_node_knows_the_same_and_takes_open_feedback(nodes, algorithm):
    node = nodes.make(learning={"algorithm": algorithm}, node={"checkpoint_every": 100, "log_length": 10}).start()
    node.ok("PUT", "/v1/items/globe", {"payload": {"title": "Globe"}})
    node.teach(450)
    wait_until(lambda: nodes.redis.xlen(node.keys.log) < 450)  # so only a checkpoint can give the same estimates
    for how in (signal.SIGTERM, signal.SIGKILL):
        event = node.recommend({"age": 5})
        before = estimates(node), node.status(), node.ok("GET", "/v1/items"), node.metric("acceptance_rate")
        assert node.stop(how) == (0 if how == signal.SIGTERM else -how)
        node.start()
        assert (estimates(node), node.status(), node.ok("GET", "/v1/items"), node.metric("acceptance_rate")) == before
        assert node.feedback(event).json["status"] == "recorded"
        assert node.status()["learned"] == before[1]["learned"] + 1


@pytest.mark.slow
def test_the_private_server_ends_with_a_killed_node_and_keeps_its_data(nodes):
    node = nodes.make(node={"redis": None, "data_dir": "d" * 120}).start()
    node.teach(40)
    event, before = node.recommend(), estimates(node)
    node.stop(signal.SIGKILL)
    node.start()  # waits for the lock that the old server holds for as long as it lives
    assert estimates(node) == before
    assert node.feedback(event).json["status"] == "recorded"
    assert nodes.replica(node).start().status()["learned"] == 41


@pytest.mark.slow
def test_a_window_that_a_kill_cut_short_is_not_learned_with_a_reward_or_without(nodes):
    node = nodes.make(feedback={"silence": "zero", "window_s": 5}).start()
    node.recommend()
    node.feedback(node.recommend())
    node.stop(signal.SIGKILL)
    deadline_ms = max(score for _, score in nodes.redis.zrange(node.keys.pages_due, 0, -1, withscores=True))
    wait_until(lambda: nodes.redis.time()[0] * 1000 > deadline_ms)
    node.start().settle()
    assert (node.status()["learned"], node.metric("outcomes_total"), node.metric("reward_total")) == (0, 0, 1)


@pytest.mark.slow
def test_changed_items_and_features_keep_learning_and_another_algorithm_relearns(nodes):
    node = nodes.make().start()
    node.teach(100)
    atlas = node.explain(CONTEXTS[1])[0]["mean"]
    node.stop()
    node.config["items"] = [{"id": "atlas"}, {"id": "globe"}]
    node.config["features"] = [*FEATURES, {"name": "hour", "kind": "number", "min": 0, "max": 24}]
    node.start()
    assert [choice["item"] for choice in node.explain()] == ["atlas", "globe"]
    assert node.explain(CONTEXTS[1])[0]["mean"] == pytest.approx(atlas, abs=0.02)
    assert "relearned" not in node.log

    node.stop()
    node.config["learning"] = {"algorithm": "clup", "horizon": 1}
    node.start()
    assert "relearned from 100 outcomes" in node.log
    assert (node.status()["algorithm"], node.status()["learned"]) == ("clup", 100)
    assert node.explain(CONTEXTS[1])[0]["mean"] > 0.9


def refusal_to_start(node):
    done = subprocess.run([sys.executable, "-m", "coopzoom", "serve", node.write()], capture_output=True, text=True)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    return " ".join(done.stderr.split())


def test_a_taken_port_stops_the_start_before_the_log_is_touched(nodes):
    node = nodes.make()
    with socket.create_server(("127.0.0.1", node.port)):
        assert "node.listen: cannot use" in refusal_to_start(node)
    assert not nodes.redis.exists(node.keys.log)


def test_a_bad_redis_url_stops_the_start_without_showing_its_password(nodes):
    said = refusal_to_start(nodes.make(node={"redis": "redis://:hush-hush@127.0.0.1:port"}))
    assert "node.redis" in said
    assert "hush-hush" not in said
