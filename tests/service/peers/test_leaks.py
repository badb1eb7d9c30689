"""The bytes between two shops, and what a caller can do with a memo."""

import base64
import itertools
import json
import signal
import time

import pytest

from tests.cli.commands import run
from tests.processes import SECRET, wait_until
from tests.service.ops.test_checks import faults
from tests.service.peers.partner import Partner
from tests.service.peers.recording import Recorder, bodies, served
from tests.service.visitors.shop import interact, views

pytestmark = pytest.mark.slow

RANK = {"algorithm": "dcza-rank"}
VISITOR = "ann@example.org"
LONG = [f"long-{n}" for n in range(20)]
_sequences = itertools.count(time.time_ns() // 1000)


def categories(*names):
    return [{"name": name, "kind": "category"} for name in names]


def product(id, **fields):
    return {"id": id, "payload": {"name": f"Good {id}", "margin": "hush-margin"}} | fields


@pytest.fixture(scope="module")
def callers():
    with Partner("toys") as toys, Partner("games") as games:
        yield toys, games


@pytest.fixture(scope="module")
def shops(module_nodes, callers):
    own = [{"id": f"hush-id-{n}", "payload": {"title": f"Book {n}", "brand": "hush-brand"}} for n in range(30)]
    # Case folding triples this letter's bytes, so 20 payloads that fit make more than a call can hold.
    own += [{"id": id, "payload": {"genre": [f"{id}-{n}" + "ΐ" * 235 for n in range(16)]}} for id in LONG]
    books = module_nodes.make(
        items=own,
        learning=RANK,
        features=categories("device", "postcode"),
        item_features=[{"name": "title", "kind": "text"}, *categories("brand", "genre")],
    )
    hidden = [product("hush-paused", paused=True), product("hush-gone", available=False)]
    outdoor = module_nodes.make(
        "outdoor",
        [*map(product, ("tent", "stove", "rope", "map")), *hidden, product("hush-own", tags=["own-brand"])],
        learning=RANK,
        features=categories("platform"),
        item_features=[{"name": "name", "kind": "text"}],
    )
    with Recorder(outdoor) as recorder:
        shared = {"share": ["device"], "share_viewed": ["title", "genre"], "payload_fields": []}
        shared["rename"] = {"device": "platform", "title": "name"}
        books.partner(outdoor, url=recorder.url, bids=True, max_slots=8, commission=0.01, **shared)
        outdoor.config["peers"][0] |= {"payload_fields": ["name"], "withhold_tags": ["own-brand"]}
        outdoor.config["peers"] += [{"name": peer.name, "secret": SECRET, "payload_fields": []} for peer in callers]
        module_nodes.start(books, outdoor)
        wait_until(lambda: books.recommend(only=[{"node": outdoor.name}])["items"])
        yield books, outdoor, recorder


def test_nothing_passes_that_its_key_does_not_allow(shops, module_nodes):
    books, outdoor, recorder = shops
    interact(books, *views(VISITOR, *(f"hush-id-{n}" for n in [*range(25), 10])))
    visit = {"visitor": VISITOR, "viewing": ["hush-id-29"], "context": {"device": "mobile", "postcode": "hush-code"}}
    assert outdoor.send("PATCH", "/v1/items/map", {"paused": True}).status == 200
    for n, only in enumerate([None, [{"node": outdoor.name}]] * 10):
        event = books.recommend(count=8, only=only, event_id=f"hush-event-{n}", **visit)
        assert not only or {item["id"] for item in event["items"]} == {"tent", "stove", "rope"}
        books.feedback(event, rewards=[float(item["id"] == "tent") for item in event["items"]])
    wait_until(lambda: books.status()["unsent"] == 0 and len(served(module_nodes.redis, outdoor)) >= 30)

    [key] = module_nodes.redis.keys(books.keys.visitor + "*")
    passed = b"".join(recorder.sent + recorder.answered)
    for secret in (b"hush", VISITOR.encode(), key.rpartition(b":")[2], b"postcode", b"brand", b"margin"):
        assert secret not in passed

    latest = [{"name": f"Book {n}"} for n in [*range(6, 10), *range(11, 25), 10, 29]]
    calls = [body for body in bodies(recorder.sent) if "viewed" in body]
    assert len(calls) >= 10
    for call in calls:
        assert call.keys() - {"optimism", "revenue_share"} == {"unit", "context", "commission", "bids", "viewed"}
        assert (call["context"], call["viewed"]) == ({"platform": "mobile"}, latest)
    for batch in bodies(recorder.sent):
        for entry in batch.get("outcomes", ()):
            assert entry["outcome"].keys() <= {"item", "amount", "day", "context", "reward", "slot", "memo"}
            assert entry["outcome"]["context"] == {"platform": "mobile"}
    offered = [item for body in bodies(recorder.answered) if "id" in body for item in (body, *body.get("more", ()))]
    assert {tuple(item["payload"]) for item in offered} == {("name",)}
    assert all(entry.memo for entry in served(module_nodes.redis, outdoor))


def test_the_oldest_viewed_items_make_way_where_a_call_would_be_too_long(shops):
    books, outdoor, recorder = shops
    assert books.recommend(only=[{"node": outdoor.name}], viewing=LONG)["items"]
    [told] = [body["viewed"] for body in bodies(recorder.sent) if "long-" in json.dumps(body)]
    assert 0 < len(told) < len(LONG)
    assert [item["genre"][0].rpartition("-")[0] for item in told] == LONG[-len(told) :]


def test_check_names_the_shared_item_feature_that_the_peer_lacks(shops):
    books, outdoor, _ = shops
    warnings = {subject: text for subject, text in faults(books, "warning").items() if outdoor.name in subject}
    [(subject, text)] = warnings.items()
    assert subject.endswith("item features") and "'genre'" in text and "'name'" not in text


def memo_of(caller, node, item="tent"):
    return caller.send(node, "calls", {"unit": "click", "only": {"ids": [item]}}).json["memo"]


def settle(redis, caller, node, *memos, **signing):
    """Reports a tent with each memo in one batch, and returns the memos that the node has logged."""
    outcome = {"item": "tent", "amount": "0.01", "day": "2026-01-01", "reward": 0}
    batch = [{"sequence": next(_sequences), "outcome": outcome | {"memo": memo}} for memo in memos]
    assert caller.send(node, "outcomes", {"outcomes": batch}, **signing).json == {"applied": len(memos)}
    return [entry.memo for entry in served(redis, node)[-len(memos) :]]


def test_a_caller_can_neither_read_nor_forge_a_memo_and_a_bad_one_blocks_nothing(shops, callers, module_nodes):
    (_, outdoor, _), (toys, games) = shops, callers
    memo = memo_of(toys, outdoor)
    [plain] = settle(module_nodes.redis, toys, outdoor, memo)
    assert plain and plain[:8] not in base64.urlsafe_b64decode(memo + "==")

    altered = memo[:40] + ("A" if memo[40] != "A" else "B") + memo[41:]
    unsealed = base64.urlsafe_b64encode(b"\x01" + plain).decode().rstrip("=")
    forged = [altered, unsealed, memo_of(toys, outdoor, "stove"), memo_of(games, outdoor), "é", "x" * 100_000]
    assert settle(module_nodes.redis, toys, outdoor, *forged, memo) == [b""] * len(forged) + [plain]
    assert outdoor.account(toys)["receivable"] == "0.080000"
    assert "peer toys sent back a memo" in outdoor.log


def test_a_memo_opens_at_a_replica_and_after_a_restore_with_another_secret(shops, callers, module_nodes, tmp_path):
    (_, outdoor, _), (_, games) = shops, callers
    memo = memo_of(games, outdoor)
    [plain] = settle(module_nodes.redis, games, outdoor, memo)
    replica = module_nodes.replica(outdoor).start()
    assert settle(module_nodes.redis, games, replica, memo) == [plain] != [b""]

    assert run("backup", outdoor.path, tmp_path / "backup").returncode == 0
    for process in (outdoor, replica):
        process.stop(signal.SIGTERM)
    module_nodes.redis.delete(*module_nodes.redis.keys(f"coopzoom:{{{outdoor.name}}}:*"))
    assert run("restore", outdoor.path, tmp_path / "backup").returncode == 0
    outdoor.config["peers"][-1]["secret"] = "another-secret"
    assert settle(module_nodes.redis, games, outdoor.start(), memo, secret="another-secret") == [plain]
