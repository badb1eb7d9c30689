"""A Redis that is down, frozen, full or empty."""

import contextlib
import shutil
import signal
import time

import pytest

from tests.processes import wait_until
from tests.servers import RedisServer
from tests.service.stored import agreed, await_recovery, await_window_end, closed_slots, knowledge, nodes_on

pytestmark = pytest.mark.slow

TIMEOUT_S = 2


@contextlib.contextmanager
def down(server):
    server.stop()
    yield
    server.start()


@contextlib.contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def full(server):
    server.client.config_set("maxmemory", 1)
    yield
    server.client.config_set("maxmemory", 0)


def restart_empty(server):
    server.stop()
    shutil.rmtree(server.folder / "appendonlydir")
    server.start()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    return RedisServer(tmp_path_factory.mktemp("outages"), "appendfsync always")


@pytest.fixture(scope="module")
def own_nodes(server):
    with nodes_on(server, server.folder) as nodes:
        yield nodes


@pytest.fixture(scope="module")
def running(own_nodes):
    one = own_nodes.make(node={"redis_timeout_ms": TIMEOUT_S * 1000})
    replicas = [one, own_nodes.replica(one)]
    own_nodes.start(*replicas)
    one.teach(40)
    return replicas


@pytest.fixture
def replicas(running):
    await_recovery(*running)
    return running


@pytest.mark.parametrize("outage", [down, frozen, full])
def test_answers_are_degraded_feedback_is_refused_and_all_recovers(server, replicas, outage):
    one, other = replicas
    event, status = one.recommend(), one.status()
    known = agreed(replicas, status["learned"])
    with outage(server):
        unstored = one.recommend()
        started = time.monotonic()
        answers = [one.recommend() for _ in range(20)]
        refusals = [one.feedback(event) for _ in range(20)]
        assert time.monotonic() - started < 10 * TIMEOUT_S, "the requests waited for Redis"
        assert {(answer["degraded"], len(answer["items"])) for answer in [unstored, *answers]} == {(True, 1)}
        assert {(refusal.status, "Retry-After" in refusal.headers) for refusal in refusals} == {(503, True)}
        assert one.status()["degraded"]
        assert knowledge(one) == known
        assert [one.send("GET", path).status for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
        assert other.recommend()["degraded"]

    await_recovery(*replicas)
    assert other.feedback(event).json["status"] == "recorded"
    assert other.feedback(unstored).status == 404
    assert one.status()["open_events"] == status["open_events"] - 1
    one.teach(5)
    agreed(replicas, status["learned"] + 6)


@pytest.mark.parametrize("empty", [restart_empty, lambda server: server.client.flushall()], ids=["restart", "flush"])
def test_a_redis_that_comes_back_empty_is_reported_and_seeded(server, replicas, empty):
    one, other = replicas
    one.ok("PUT", "/v1/items/globe", {})
    event, known = one.recommend(), agreed(replicas, one.status()["learned"])
    reports = (one.log + other.log).count("Redis came back empty")
    empty(server)
    wait_until(lambda: server.client.exists(one.keys.meta))
    assert (one.log + other.log).count("Redis came back empty") > reports
    assert agreed(replicas, known["learned"]) == known

    await_recovery(*replicas)
    assert one.feedback(event).status == 404
    other.teach(5)
    agreed(replicas, known["learned"] + 5)


def test_a_process_that_starts_on_the_empty_redis_first_does_not_wipe_the_model(server, own_nodes, replicas):
    known = agreed(replicas, replicas[0].status()["learned"])
    fresh = own_nodes.replica(replicas[0])
    fresh.config["items"].append({"id": "map"})
    for replica in replicas:
        replica.process.send_signal(signal.SIGSTOP)
    restart_empty(server)
    assert fresh.start().status()["learned"] == 0
    for replica in replicas:
        replica.process.send_signal(signal.SIGCONT)
    items = agreed([fresh, *replicas], known["learned"])["items"]
    assert {item["id"] for item in items} == {item["id"] for item in known["items"]} | {"map"}
    fresh.stop()


def test_an_outage_that_takes_a_whole_window_teaches_neither_its_click_nor_its_silence(server, own_nodes):
    node = own_nodes.make("patient", feedback={"silence": "zero", "window_s": 3}).start()
    rewarded, silent = node.recommend(), node.recommend()
    assert node.feedback(rewarded).json["status"] == "recorded"
    with down(server):
        assert node.recommend()["degraded"]
        time.sleep(3)
    await_recovery(node)
    node.settle()
    assert [closed_slots(server.client, node, event)[0].reward for event in (rewarded, silent)] == [None, None]
    agreed([node], 0)
    node.stop()


@pytest.mark.alone
def test_a_node_that_is_stopped_for_a_window_learns_the_true_click_rate(server, own_nodes):
    node = own_nodes.make("stopped", ["atlas"], feedback={"silence": "zero", "window_s": 6}).start()
    for n in range(1000):
        event = node.recommend()
        if n % 20 == 0:
            assert node.feedback(event).status == 200
    node.stop()
    await_window_end(server.client, 6)
    node.start().settle()
    assert node.explain()[0]["mean"] == pytest.approx(0.05, abs=0.02)
    assert node.metric("acceptance_rate", source="own") == pytest.approx(0.05, abs=0.01)
    node.stop()


def test_a_redis_that_the_log_has_filled_recovers_unaided(tmp_path):
    server = RedisServer(tmp_path)
    with nodes_on(server, tmp_path) as nodes:
        context = {f"page{n}": "a" * 500 for n in range(10)}
        features = [{"name": name, "kind": "category", "values": [value]} for name, value in context.items()]
        node = nodes.make(features=features, node={"checkpoint_every": 30}, learning={"algorithm": "clup"}).start()
        for _ in range(300):
            node.feedback(node.recommend(context))
        agreed([node], 300)
        # The limit takes a quarter of the log, so waiting frees too little.
        excess = server.client.memory_usage(node.keys.log, samples=0) // 4
        memory = server.client.info("memory")
        server.client.config_set("maxmemory", memory["used_memory"] - memory["mem_not_counted_for_evict"] - excess)
        assert node.recommend()["degraded"]
        wait_until(lambda: "oldest log entries" in node.log, 60)
        await_recovery(node)
        assert node.feedback(node.recommend()).status == 200
        known = agreed([node], 301)
        assert knowledge(nodes.replica(node).start()) == known
