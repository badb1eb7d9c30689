"""Both clients, against one real node."""

import asyncio
import email.utils
import inspect
import json
import math
import pickle
import socket
import ssl
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest

from coopzoom import AsyncClient, Client, NodeError, NodeUnavailable, Recommendation
from learner_core.setup import Setup
from loadgen.traffic.replay import endpoint
from tests.cli.commands import CHECKOUT, run
from tests.client.conftest import ADMIN_KEY, APP_KEY
from tests.client.proxy import Proxy, wire
from tests.processes import free_port, wait_until
from tests.service.store.topologies import Certificate


def ids(answer):
    return [item.id for item in answer.items]


def failure(call, *args, **options):
    with pytest.raises(NodeError) as caught:
        call(*args, **options)
    return caught.value


def test_a_slate_and_its_feedback_reach_the_node(connect, node):
    client, before = connect(node.url, APP_KEY + "\n"), node.metric("reward_total")
    answer = client.recommend({"age": 34, "colour": "red"}, count=3)
    assert isinstance(answer, Recommendation)
    assert (len(set(ids(answer))), answer.degraded, answer.items[0].node) == (3, False, node.name)
    assert "context.colour" in answer.warnings[0]
    assert client.feedback(answer.event_id, Decimal("0.25"), slot=0).status == "recorded"
    assert client.feedback(answer.event_id, 0.25, slot=0).status == "duplicate"
    assert client.feedback(answer.event_id, slot=1, shown=False).status == "recorded"
    assert client.feedback(answer.event_id, np.True_, slot=2, id="order-1").status == "recorded"
    assert node.metric("reward_total") - before == 1.25


def test_exclude_and_only_narrow_the_choice(connect, node):
    client = connect(node.url)
    first = client.recommend(count=5, only={"atlas"})
    assert (ids(first), first.items[0].payload) == (["atlas"], {"title": "Atlas"})
    rest = client.recommend(count=5, exclude=[*first.items, "novel", {"tag": "adult"}])
    assert sorted(ids(rest)) == ["cookbook", "poems"]
    assert client.recommend(only=[]).items == ()


def test_explain_takes_numpy_values_and_nan_is_missing(connect, node):
    client = connect(node.url)
    choices = client.explain({"age": np.float32(34), "device": math.nan}).choices
    assert [(c.item, c.mean) for c in choices] == [(c["item"], c["mean"]) for c in node.explain({"age": 34})]


@pytest.mark.parametrize("id", ["a/b c?d#é%41", ".."])
def test_any_text_is_an_item_id(connect, node, id):
    client = connect(node.url)
    item = client.put_item(id, cost=0.5, tags=["new"], payload={"title": "Ünï"})
    assert (item.id, item.cost, item.tags, item.payload) == (id, 0.5, ("new",), {"title": "Ünï"})
    assert item in client.items()
    client.delete_item(id)
    assert id not in [item.id for item in client.items()]


def test_a_refusal_names_its_field_and_is_not_retried(connect, proxy):
    client = connect(proxy.url)
    errors = [
        failure(client.recommend, {"age": "old"}),
        failure(client.feedback, "never-given"),
        failure(client.delete_item, "atlas"),
        failure(connect(proxy.url, APP_KEY).items),
    ]
    found = [(error.status, error.field) for error in errors]
    assert found == [(422, "context.age"), (404, "event_id"), (409, "id"), (403, "Authorization")]
    assert "expected a number, got 'old'" in str(errors[0])
    assert ({type(error) for error in errors}, len(proxy.arrivals)) == ({NodeError}, 4)


def test_a_body_is_sent_up_to_the_nodes_limit(connect, node):
    client = connect(node.url)
    assert client.recommend({"unused": "x" * 262_000}).items
    error = failure(client.recommend, {"unused": "x" * 263_000})
    assert (type(error), error.status, error.field) == (NodeError, 413, "context")


def test_a_huge_reply_is_cut_off(connect, proxy):
    proxy.plan.append(wire(200, bytes(65 * 2**20)))
    assert "over 64 MiB" in str(failure(connect(proxy.url, retries=0).recommend))


def test_a_wrong_path_is_not_taken_for_an_absent_item(connect, node):
    assert failure(connect(f"{node.url}/wrong").delete_item, "gone").status == 404


def test_bad_arguments_are_named_before_anything_is_sent(connect, proxy):
    client = connect(proxy.url)
    for name, call in [
        ("exclude", lambda: client.recommend(exclude="atlas")),
        ("only", lambda: client.recommend(only={"tag": "adult"})),
        ("context", lambda: client.recommend({"age": math.inf})),
        ("context", lambda: client.recommend({"age": object()})),
        ("context", lambda: client.recommend([34])),
        ("timeout_s", lambda: client.recommend(timeout_s=math.nan)),
        ("reward", lambda: client.feedback("e", None)),
        ("reward", lambda: client.feedback("e", math.nan)),
        ("tags", lambda: client.put_item("a", tags="new")),
        ("id", lambda: client.delete_item("")),
        ("retries", lambda: connect(proxy.url, retries=-1)),
        ("tls", lambda: connect(proxy.url, tls=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))),
        ("key", lambda: connect(proxy.url, "hunter2\r\nX: 1")),
        ("url", lambda: connect("127.0.0.1:8001")),
        ("url", lambda: connect("http://127.0.0.1:hunter2")),
        ("url", lambda: connect("http://me:hunter2@127.0.0.1")),
    ]:
        with pytest.raises(ValueError, match=f"^{name}: ") as caught:
            call()
        assert "hunter2" not in str(caught.value)
    assert proxy.arrivals == []


def test_lost_replies_leave_one_event_and_one_reward(connect, proxy, node):
    client, opened, rewards = connect(proxy.url), node.status()["open_events"], node.metric("reward_total")
    proxy.plan.extend(["lose", "halve"])
    answer = client.recommend(count=3)
    assert [[item["id"] for item in reply.json["items"]] for reply in proxy.replies] == [ids(answer)] * 3
    assert node.status()["open_events"] == opened + 3
    proxy.plan.append("lose")
    assert client.feedback(answer.event_id, slot=1, id="order-1").status == "duplicate"
    assert node.metric("reward_total") == rewards + 1


def test_item_changes_survive_lost_replies(connect, proxy):
    client = connect(proxy.url)
    proxy.plan.extend(["lose", "pass", "lose"])
    assert client.put_item("map").id == "map"
    client.delete_item("map")
    assert [reply.status for reply in proxy.replies] == [200, 200, 200, 404]


def test_after_the_last_try_the_error_names_the_event(connect, proxy):
    client = connect(proxy.url, retries=1)
    proxy.plan.extend(["lose", "lose"])
    error = pickle.loads(pickle.dumps(failure(client.recommend, count=2)))
    assert (type(error), error.status, len(proxy.arrivals)) == (NodeUnavailable, None, 2)
    again = client.recommend(count=2, event_id=error.event_id)
    assert ids(again) == [item["id"] for item in proxy.replies[0].json["items"]]


def test_without_retries_the_node_names_the_event(connect, proxy):
    client = connect(proxy.url, retries=0)
    proxy.plan.append("lose")
    assert (failure(client.recommend).event_id, len(proxy.arrivals)) == (None, 1)
    assert client.feedback(client.recommend().event_id).status == "recorded"


@pytest.mark.slow
def test_a_try_that_hangs_leaves_time_for_another(connect, proxy):
    proxy.plan.append("hold")
    answer = connect(proxy.url).recommend(timeout_s=6)
    assert [reply.json["event_id"] for reply in proxy.replies] == [answer.event_id] * 2


@pytest.mark.parametrize("mishap", ["hold", "trickle"])
def test_the_deadline_covers_the_whole_call(connect, proxy, mishap):
    """Each byte of the trickle comes well within the timeout, and the whole reply would come in the end."""
    proxy.plan.extend([mishap] * 50)
    error = failure(connect(proxy.url, timeout_s=0.3, retries=49).recommend)
    assert "timed out" in str(error)
    assert len(proxy.arrivals) <= 2


def test_the_deadline_covers_a_name_lookup(connect, proxy, monkeypatch):
    client, look_up = connect(proxy.url.replace("127.0.0.1", "localhost")), socket.getaddrinfo
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *a, **k: (released.wait(20), look_up("127.0.0.1", *a, **k))[1])
    assert "timed out" in str(failure(client.recommend, timeout_s=0.1))
    released.set()
    assert client.recommend().items


def test_retry_after_is_waited_for(connect, proxy):
    proxy.plan.append(wire(503, Retry_After=1))
    assert connect(proxy.url).recommend().items
    assert proxy.arrivals[1] - proxy.arrivals[0] >= 1


@pytest.mark.parametrize("form", [str, lambda wait_s: email.utils.formatdate(time.time() + wait_s, usegmt=True)])
def test_a_wait_past_the_deadline_is_not_begun(connect, proxy, form):
    proxy.plan.append(wire(429, Retry_After=form(3600)))
    error = failure(connect(proxy.url).recommend)
    assert (type(error), error.status, len(proxy.arrivals)) == (NodeUnavailable, 429, 1)
    assert 3500 < error.retry_after_s <= 3600


def test_a_gateways_errors_are_retried(connect, proxy):
    proxy.plan.extend([wire(502, b"<h1>Bad \xff</h1>"), wire(504, Retry_After="soon"), b"not HTTP\r\n\r\n"])
    assert connect(proxy.url, retries=3).recommend().items


def test_a_reply_that_is_not_a_nodes_is_an_error(connect, proxy):
    for reply in (wire(200, b"<html>"), wire(200, b"{}"), wire(307, Location=f"{proxy.url}/elsewhere")):
        proxy.plan.append(reply)
        assert "not a node's" in str(failure(connect(proxy.url).recommend))
    assert proxy.paths == ["/v1/recommend"] * 3


@pytest.mark.parametrize("hint", ["hint", "hint early"])
def test_interim_replies_are_skipped_and_each_caller_gets_its_own_answer(connect, proxy, hint):
    client, wanted = connect(proxy.url, retries=0), [f"{hint} {n}" for n in range(4)]
    proxy.plan.extend([hint, "pass", hint, hint])
    assert [client.recommend(event_id=id).event_id for id in wanted] == wanted
    assert len(proxy.connections) == 1


@pytest.mark.parametrize("hint", ["hint", "hint early"])
def test_the_load_generators_client_skips_interim_replies_too(proxy, hint):
    wanted = [f"load {hint} {n}" for n in range(4)]
    proxy.plan.extend([hint, "pass", hint, hint])

    async def main():
        async with endpoint.open_session(60) as session:
            client = endpoint.NodeCaller(session, endpoint.RunningNode(Setup("books", (), ()), proxy.url, APP_KEY))
            return [(await client.post("/v1/recommend", {"event_id": id}))["event_id"] for id in wanted]

    assert asyncio.run(main()) == wanted


def test_a_newer_nodes_fields_are_ignored(connect, proxy, node):
    answer = node.recommend() | {"novelty": 1}
    answer["items"][0] |= {"phase": "dream", "rank": 1}
    proxy.plan.append(wire(200, json.dumps(answer).encode()))
    assert connect(proxy.url).recommend().items[0].phase == "dream"


def test_a_node_that_is_down_is_unavailable(connect):
    url = f"http://127.0.0.1:{free_port()}"
    assert str(failure(connect(url).recommend)) == f"{url}: Connection refused (try 3 of 3, timeout_s=60)"


def test_the_key_appears_nowhere(connect, proxy):
    client = connect(proxy.url, retries=0)
    said = [repr(client)]
    for reply in ("lose", f"{ADMIN_KEY}\r\n\r\n".encode(), wire(401, json.dumps({"detail": ADMIN_KEY}).encode())):
        proxy.plan.append(reply)
        error = failure(client.recommend)
        said += [repr(error), repr(vars(error)), repr(error.__context__), *traceback.format_exception(error)]
    assert ADMIN_KEY not in "".join(said)


def test_a_connection_is_reused_until_the_other_side_closes_it(connect, proxy):
    client = connect(proxy.url)
    assert all(client.recommend().items for _ in range(3))
    assert len(proxy.connections) == 1
    proxy.cut_connections()
    assert client.recommend().items
    assert len(proxy.connections) == 2


def test_tls_is_verified(connect, node, tmp_path):
    certificate, serving = Certificate(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    serving.load_cert_chain(certificate.file, certificate.key)
    with Proxy(node, serving) as proxy:
        assert "TLS failed: self" in str(failure(connect(proxy.url, retries=0).recommend))
        client = connect(proxy.url, tls=ssl.create_default_context(cafile=certificate.file))
        assert all(client.recommend().items for _ in range(2))
        assert len(proxy.connections) == 1
        client.close()


def test_a_request_goes_out_in_one_write(connect):
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:

        def first_read():
            with server.accept()[0] as connection:
                return connection.recv(65_536)

        read = pool.submit(first_read)
        failure(connect(f"http://127.0.0.1:{server.getsockname()[1]}", retries=0).feedback, "e")
        assert json.loads(read.result().partition(b"\r\n\r\n")[2])["event_id"] == "e"


def test_threads_get_their_own_answers(node):
    wanted = [f"thread-{n}" for n in range(300)]
    with Client(node.url, APP_KEY, timeout_s=60, retries=0) as client, ThreadPoolExecutor(16) as pool:
        assert list(pool.map(lambda id: client.recommend(event_id=id).event_id, wanted)) == wanted


def test_tasks_get_their_own_answers_and_one_may_be_cancelled(proxy):
    wanted = [f"task-{n}" for n in range(20)]

    async def main():
        async with AsyncClient(proxy.url, APP_KEY, timeout_s=60) as client:
            proxy.plan.append("hold")
            held = asyncio.create_task(client.recommend())
            await asyncio.to_thread(wait_until, lambda: proxy.replies)
            held.cancel()
            answers = await asyncio.gather(*(client.recommend(event_id=id) for id in wanted))
            assert held.cancelled()
            with pytest.raises(RuntimeError, match="another event loop"):
                await asyncio.to_thread(asyncio.run, client.recommend())
            return [answer.event_id for answer in answers]

    assert asyncio.run(main()) == wanted


FORKING_APP = """
import os, sys, coopzoom
client = coopzoom.Client(*sys.argv[1:], timeout_s=60, retries=0)
client.recommend()
if os.fork():
    assert os.wait()[1] == 0
client.recommend()
"""


def test_a_forked_process_opens_its_own_connection(proxy):
    assert run(FORKING_APP, proxy.url, APP_KEY, command=[sys.executable, "-c"]).returncode == 0
    assert (len(proxy.replies), len(proxy.connections)) == (3, 2)


def test_both_clients_take_the_same_arguments():
    names = [name for name in vars(Client) if not name.startswith("_")]
    assert names == [name for name in vars(AsyncClient) if not name.startswith("_")]
    for name in ("__init__", *names):
        assert inspect.signature(getattr(Client, name)) == inspect.signature(getattr(AsyncClient, name))


def test_the_code_in_the_docs_runs(proxy, monkeypatch):
    monkeypatch.setenv("BOOKS_APP_KEY", APP_KEY)
    section, _ = (CHECKOUT / "docs" / "python.md").read_text("utf-8").split("\n## Notebooks\n")
    page = section.replace("http://127.0.0.1:8001", proxy.url)
    names = {}
    for block in page.replace("timeout_s=0.5", "timeout_s=60").split("```python\n")[1:]:
        exec(block.partition("```")[0], names)
    names["client"].close()
    assert proxy.paths == ["/v1/recommend", "/v1/feedback"] * 2
    assert [reply.status for reply in proxy.replies] == [200] * 4
