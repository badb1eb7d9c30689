"""Replicas that have read the same log give identical answers."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.store.log import order
from tests.processes import FEATURES, wait_until
from tests.relay import Relay
from tests.servers import RedisServer
from tests.service.stored import agreed, await_recovery, nodes_on

pytestmark = pytest.mark.slow

SHORT_LOG = {"checkpoint_every": 50, "log_length": 10}


def teach_until_trimmed(nodes, node):
    """Until the log has lost the entry that a replica paused before this call would ask for. Returns how many."""
    node.teach(2)  # such a replica finds the first in its socket
    wanted, count = nodes.redis.xrevrange(node.keys.log, count=1)[0][0], 2
    while order(nodes.redis.xrange(node.keys.log, count=1)[0][0]) <= order(wanted):
        node.teach(50)
        count += 50
        assert count < 10_000
    return count


def test_feedback_may_go_to_any_replica_and_each_outcome_is_counted_by_one(nodes):
    one = nodes.make()
    replicas = [one, nodes.replica(one)]
    nodes.start(*replicas)
    for n in range(20):
        assert replicas[n % 2].feedback(replicas[n // 10].recommend({"age": n})).json["status"] == "recorded"
    one.ok("PUT", "/v1/items/globe", {})
    assert len(agreed(replicas, 20)["items"]) == 3
    assert sum(replica.metric("outcomes_total") for replica in replicas) == 20


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza", "clup"])
def test_a_replica_that_starts_late_or_falls_behind_the_trimmed_log_agrees(nodes, algorithm):
    first = nodes.make(node=SHORT_LOG, learning={"algorithm": algorithm}).start()
    first.ok("PUT", "/v1/items/globe", {})
    learned = teach_until_trimmed(nodes, first)
    late = nodes.replica(first).start()
    agreed([first, late], learned)

    late.process.send_signal(signal.SIGSTOP)
    nodes.redis.delete(late.keys.checkpointing)  # it may hold the lease, for a minute
    first.ok("DELETE", "/v1/items/globe")
    learned += teach_until_trimmed(nodes, first)
    late.process.send_signal(signal.SIGCONT)
    agreed([first, late], learned)
    assert "loading the checkpoint" in late.log
    late.teach(30)
    agreed([first, late], learned + 30)


def test_replicas_agree_through_a_rolling_restart_that_changes_items_and_settings(nodes):
    old = nodes.make(node=SHORT_LOG)
    new = nodes.replica(old)
    nodes.start(old, new)
    learned = teach_until_trimmed(nodes, old)

    def restart(replica, serving):
        """Returns how many outcomes the other replica took meanwhile."""
        done = threading.Event()

        def serve():
            count = 0
            while not done.wait(0.05):
                serving.teach(5)
                count += 5
            return count

        with ThreadPoolExecutor(1) as thread:
            served = thread.submit(serve)
            try:
                assert replica.stop() == 0
                replica.start()
                serving.teach(5)
            finally:
                done.set()
            return served.result() + 5

    peer = {"name": "away", "url": f"http://127.0.0.1:{new.port}", "secret": "a-secret-of-one", "share": "all"}
    new.config |= {
        "items": [{"id": "atlas", "cost": 0.1}, {"id": "globe"}],
        "features": [*FEATURES, {"name": "hour", "kind": "number", "min": 0, "max": 24}],
        "learning": {"holdout": 0.1},
        "peers": [peer],
    }
    learned += restart(new, serving=old)
    choices = agreed([old, new], learned)["explained"][0]
    assert [choice.get("item") or choice["peer"] for choice in choices] == ["atlas", "globe", "away"]

    old.config |= {"items": new.config["items"], "learning": {"algorithm": "dcza", "explore_scale": 0.01}}
    learned += restart(old, serving=new)
    new.settle()
    relearned = old.status()["learned"]
    assert 0 < relearned < learned
    agreed([old, new], relearned)
    assert [replica.status()["algorithm"] for replica in (old, new)] == ["dcza", "dcza"]
    assert "relearned from" in old.log + new.log


def test_after_a_failover_that_lost_the_tail_all_replicas_go_back_and_keep_their_config(tmp_path):
    primary = RedisServer(tmp_path, "repl-diskless-sync-delay 0")
    with (
        Relay(primary.port) as relay,
        nodes_on(primary, tmp_path) as nodes,
        RedisServer(tmp_path, f"replicaof 127.0.0.1 {primary.port}") as second,
        RedisServer(tmp_path, f"replicaof 127.0.0.1 {primary.port}") as third,
    ):

        def detach(standby):
            last = nodes.redis.hget(one.keys.meta, "last")
            wait_until(lambda: standby.client.hget(one.keys.meta, "last") == last)
            standby.client.replicaof("no", "one")

        one = nodes.make(node=SHORT_LOG | {"redis": relay.url}).start()
        one.teach(120)
        detach(third)
        one.teach(10)
        other = nodes.replica(one)
        other.config["items"].append({"id": "globe"})
        replicas = [one, other.start()]
        other.teach(20)
        kept = agreed(replicas, 150)
        detach(second)
        other.teach(70)
        agreed(replicas, 220)

        # Nothing is written after this failover, so reading on would show no break.
        primary.stop()
        relay.target = second.port
        assert agreed(replicas, 150) == kept
        assert all("the log lost its tail" in replica.log for replica in replicas)

        # This one loses the change of config too, and the log has gone on by the time that one replica looks.
        other.process.send_signal(signal.SIGSTOP)
        second.stop()
        relay.target = third.port
        wait_until(lambda: one.status()["learned"] == 120)
        await_recovery(one)
        one.teach(15)
        other.process.send_signal(signal.SIGCONT)
        assert agreed(replicas, 135)["items"] == kept["items"]
