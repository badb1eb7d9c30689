"""Who a node believes, how much it takes from them, and what it gives away."""

import asyncio
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.config import load_config
from service.ops.checks import check_up
from tests.processes import SECRET, request, wait_until
from tests.service.peers.partner import Partner, signed_headers

CALL = {"unit": "click"}
OUTCOME = {"item": "atlas", "amount": "0.05", "day": "2026-01-31", "reward": 1}
MESSAGES = {
    "calls": CALL,
    "questions": {},
    "outcomes": {"outcomes": [{"sequence": 1, "outcome": OUTCOME}]},
    "statement": {},
}
KEYS = {"app_key": ["hush-app-new", "hush-app-old"], "admin_key": ["hush-admin-new", "hush-admin-old"]}


@pytest.fixture(scope="module")
def pair(module_nodes):
    with Partner() as partner:
        node = module_nodes.make(node=KEYS | {"log_level": "debug"})
        node.partner(partner, secret=[SECRET, "hush-old"])
        node.config["peers"] += [
            {"name": "other", "secret": "hush-other"},
            {"name": "eager", "secret": "hush-eager", "max_requests_per_s": 2},
            {"name": "gone", "secret": "hush-other", "url": partner.url.replace("//", "//me:hush-url@"), "share": []},
        ]
        yield node.start(), partner


def state(node):
    accounts = node.ok("GET", "/v1/ledger")["peers"]
    return node.status()["learned"], node.explain(), {name: a | {"answered": 0} for name, a in accounts.items()}


@pytest.mark.parametrize("route", MESSAGES)
def test_a_message_that_is_not_exactly_what_a_peer_signed_is_refused(pair, route):
    (node, _), path, body = pair, f"/peer/v1/{route}", json.dumps(MESSAGES[route]).encode()
    before, good = state(node), signed_headers("partner", node.name, path, body)
    forgeries = {
        "unsigned": {},
        "with the admin key": {"Authorization": "Bearer hush-admin-new"},
        "posing as another peer": signed_headers("other", node.name, path, body),
        "renamed": good | {"Coopzoom-Sender": "other"},
        "from a stranger": signed_headers("stranger", node.name, path, body, secret=""),
        "for another node": signed_headers("partner", "elsewhere", path, body),
        "our own, reflected": signed_headers(node.name, "partner", path, body),
        "for another route": signed_headers("partner", node.name, "/peer/v1/other", body),
        "for another body": signed_headers("partner", node.name, path, body + b" "),
        "redated": good | {"Coopzoom-Time": str(int(good["Coopzoom-Time"]) + 1)},
        "stale": signed_headers("partner", node.name, path, body, skew_s=-62),
        "no text": good | {"Coopzoom-Signature": "\xff" * 64, "Coopzoom-Time": "\xb2"},
    }
    answers = {name: request(node.port, "POST", path, body, headers) for name, headers in forgeries.items()}
    assert {name: answer.status for name, answer in answers.items()} == dict.fromkeys(forgeries, 401)
    assert not any("Coopzoom-Signature" in answer.headers for answer in answers.values())
    assert state(node) == before


@pytest.mark.parametrize("route", MESSAGES)
def test_a_replayed_message_changes_no_model_and_no_amount(pair, route):
    (node, _), path, body = pair, f"/peer/v1/{route}", json.dumps(MESSAGES[route]).encode()
    headers = signed_headers("partner", node.name, path, body)
    assert request(node.port, "POST", path, body, headers).status == 200
    before = state(node)
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: request(node.port, "POST", path, body, headers).status, range(16))) == {200}
    assert state(node) == before


def test_every_guarded_route_refuses_a_missing_or_wrong_key(pair):
    node, _ = pair
    paths = node.ok("GET", "/openapi.json")["paths"]
    guarded = [(method.upper(), path) for path in paths if path.startswith("/v1") for method in paths[path]]
    assert len(guarded) >= 12
    for key in (None, "Bearer", "Bearer hush-app", f"Bearer {SECRET}", "Basic hush-admin-new", "Bearer \xff"):
        headers = {"Authorization": key} if key else {}
        assert {request(node.port, method, path, {}, headers).status for method, path in guarded} == {401}


def test_each_listed_key_and_secret_is_valid_and_the_first_signs(pair):
    node, partner = pair
    for kind, admin_status in (("app_key", 403), ("admin_key", 200)):
        for headers in ({"Authorization": f"Bearer {key}"} for key in KEYS[kind]):
            assert request(node.port, "POST", "/v1/recommend", {"only": []}, headers).status == 200
            assert request(node.port, "GET", "/v1/status", None, headers).status == admin_status
    assert [partner.send(node, "calls", CALL, secret=secret).status for secret in (SECRET, "hush-old")] == [200, 200]
    assert node.recommend(only=[{"node": "partner"}])["items"][0]["id"] == "tent"


def test_a_peer_past_its_rate_gets_a_signed_429_and_other_routes_and_peers_do_not(pair):
    node, partner = pair
    eager, started = {"sender": "eager", "secret": "hush-eager"}, time.monotonic()
    forged = [partner.send(node, "calls", CALL, sender="eager").status for _ in range(5)]
    answers = [partner.send(node, "calls", CALL, **eager) for _ in range(40)]
    refused = [answer for answer in answers if answer.status == 429]
    assert forged + [answer.status for answer in answers[:2]] == [401] * 5 + [200] * 2
    assert len(answers) - len(refused) <= 2 + 2 * (time.monotonic() - started)
    assert (refused[0].headers["Retry-After"], node.metric("rate_limited_total", peer="eager")) == ("1", len(refused))
    assert partner.send(node, "outcomes", MESSAGES["outcomes"], **eager).json == {"applied": 1}
    assert partner.send(node, "calls", CALL).status == 200
    wait_until(lambda: partner.send(node, "calls", CALL, **eager).status == 200)


def test_secrets_appear_in_no_log_error_page_or_message(pair):
    node, partner = pair
    wait_until(lambda: not node.recommend(only=[{"node": "gone"}])["items"] and "is left out" in node.log)
    paths = node.ok("GET", "/openapi.json")["paths"]
    pages = [path for path in paths if "get" in paths[path]] + ["/", "/docs", "/openapi.json"]
    answers = [node.send("GET", path) for path in pages]
    answers += [request(node.port, "GET", "/v1/status", None, {"Authorization": "Bearer hush-app-new"})]
    answers += [request(node.port, "GET", "/v1/status", None, {"Authorization": "Bearer hush-mistyped"})]
    answers += [partner.send(node, "calls", CALL, secret="wrong"), partner.send(node, "calls", {})]
    findings = asyncio.run(check_up(load_config(node.path)))
    assert any("pose as the other" in str(finding) for finding in findings)
    seen = repr([node.log, findings, partner.received, [(answer.body, answer.headers.items()) for answer in answers]])
    assert "hush" not in seen
    assert SECRET not in seen


@pytest.mark.slow
def test_a_secret_rotates_with_no_failed_call_and_a_rate_limit_loses_no_outcome(nodes):
    """Replicas with each step's config run side by side, as they do in a rolling restart."""
    books, outdoor = nodes.make("books", []), nodes.make("outdoor", ["tent"])
    books.partner(outdoor, secret="old", commission=0.05)
    outdoor.config["peers"][0] |= {"secret": ["old", "new"], "max_requests_per_s": 1000}
    books_later, outdoor_later = nodes.replica(books), nodes.replica(outdoor)
    books_later.config["peers"][0]["secret"] = ["new", "old"]
    outdoor_later.config["peers"][0] |= {"secret": "new", "max_requests_per_s": 1}
    nodes.start(books, books_later, outdoor)
    for caller in (books, books_later):
        wait_until(lambda caller=caller: caller.metric("peer_up"))
        caller.teach(10)
    books.settle()
    books.stop()
    events = [books_later.recommend() for _ in range(200)]
    assert books_later.metric("peer_calls_total") == books_later.metric("peer_calls_total", result="ok") == 210

    outdoor.stop()
    outdoor_later.port = outdoor.port
    outdoor_later.start()
    while not outdoor_later.metric("rate_limited_total"):
        assert books_later.feedback(events.pop()).status == 200
        time.sleep(0.05)  # so that the outcomes leave in several batches
    assert {books_later.feedback(event).status for event in events} == {200}
    books_later.settle()
    assert outdoor_later.account(books)["receivable"] == books_later.account(outdoor)["payable"] == "11.000000"
    assert outdoor_later.status()["learned"] == 220
