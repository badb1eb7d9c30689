import asyncio
import subprocess
import sys
import time

import pytest

from service.config import load_config
from service.ops.checks import check_up
from service.ops.checks.sharing import check_sharing
from tests.processes import free_port
from tests.servers import RedisServer
from tests.service.peers.partner import Partner
from tests.service.sales.shops import MONEY
from tests.service.visitors.shop import ITEM_FEATURES


def faults(node, level="problem"):
    findings = asyncio.run(check_up(load_config(node.write())))
    assert "hush-hush" not in str(findings)
    return {finding.subject: finding.text for finding in findings if finding.level == level}


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path, password="hush-hush") as server:
        yield server


@pytest.fixture(scope="module")
def outdoor(module_nodes):
    node = module_nodes.make("outdoor", [{"id": "tent", "tags": ["camping"]}])
    module_nodes.make().partner(node)
    node.config["peers"][0]["min_commission"] = 0.05
    return node.start()


def test_redis_must_persist_and_never_evict(nodes, server):
    node = nodes.make(node={"redis": server.url})
    assert faults(node) == {}
    server.client.config_set("appendfsync", "no")
    assert list(faults(node, "warning")) == ["redis persistence"]
    server.client.config_set("appendonly", "no", "maxmemory-policy", "allkeys-lru")
    assert list(faults(node)) == ["redis persistence", "redis eviction"]
    assert server.client.dbsize() == 0


def test_a_wrong_password_and_a_closed_port_are_told_apart(nodes, server):
    assert "password" in faults(nodes.make(node={"redis": server.url.replace("hush-hush", "hush-hush!")}))["redis"]
    server.stop()
    assert "onnect" in faults(nodes.make(node={"redis": server.url}))["redis"]


@pytest.mark.parametrize(
    ("terms", "unit", "aspect", "said"),
    [
        ({"url": f"http://user:hush-hush@127.0.0.1:{free_port()}"}, "click", "address", "cannot reach"),
        ({"secret": "hush-hush"}, "click", "secret", "does not match"),
        (
            {"commission": 0.04},
            "click",
            "terms",
            "at least commission 0.05 and revenue share 0, against our commission 0.04",
        ),
        ({"block_tags": ["camping"]}, "click", "terms", "no item"),
        ({}, "EUR", "terms", "its unit is 'click'"),
    ],
)
def test_each_fault_of_a_peer_is_named(module_nodes, outdoor, terms, unit, aspect, said):
    node = module_nodes.make(node={"redis": None}, feedback={"unit": unit})
    node.partner(outdoor, **{"commission": 0.05} | terms)
    [(subject, text)] = faults(node).items()
    assert subject == f"peer {outdoor.name} {aspect}"
    assert said in text


@pytest.mark.parametrize(
    ("feature", "share", "said"),
    [
        ({"name": "budget", "kind": "number"}, "all", "does not declare 'budget'"),
        ({"name": "budget", "kind": "number"}, [], None),
        ({"name": "age", "kind": "category"}, ["age"], "'age' is a category here"),
        ({"name": "age", "kind": "number"}, ["age"], None),
    ],
)
def test_a_shared_feature_that_the_peer_cannot_use_draws_a_warning(module_nodes, outdoor, feature, share, said):
    node = module_nodes.make(node={"redis": None}, features=[feature])
    node.partner(outdoor, commission=0.05, share=share)
    warning = faults(node, "warning").get(f"peer {outdoor.name} features")
    assert said in warning if said else warning is None


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ({"commission": 0.05, "revenue_share": 0.1}, None),
        ({"revenue_share": 0.1}, "raise commission"),
        ({"commission": 0.05}, "raise revenue_share"),
        ({}, "raise both"),
    ],
)
def test_a_peer_that_compares_units_exactly_and_gives_no_minimum_is_tried_on_its_terms(nodes, terms, advice):
    def answer(handler):
        call = handler.message
        agreed = call["unit"] == "click" and call.get("commission") and call.get("revenue_share")
        return partner.deliver(handler) if agreed else handler.reply(b"", 204)

    with Partner() as partner:
        partner.on_call = answer
        node = nodes.make(node={"redis": None}, feedback={"unit": "CLICK"})
        node.partner(partner, **terms)
        assert [text.rpartition(", and ")[2] for text in faults(node).values()] == ([advice] if advice else [])


def test_a_drifting_clock_draws_a_warning(nodes):
    with Partner() as partner:
        partner.skew_s = 40
        node = nodes.make(node={"redis": None})
        node.partner(partner)
        assert list(faults(node, "warning")) == ["peer partner clock"]


@pytest.mark.parametrize(("commission", "status"), [(0.05, 0), (0, 1)])
def test_the_command_fails_only_on_a_problem_and_books_nothing(module_nodes, outdoor, commission, status):
    node = module_nodes.make(node={"redis": None})
    node.partner(outdoor, commission=commission)
    done = subprocess.run([sys.executable, "-m", "coopzoom", "check", node.write()], capture_output=True, text=True)
    assert (done.returncode, "problem" in done.stdout, done.stderr) == (status, bool(status), "")
    assert outdoor.account(node)["answered"] == 0


def sharing(nodes, algorithm, **keys):
    """What `check` says of a peer that need not run."""
    peer = {"name": "toys", "secret": "hush-hush", "payload_fields": ["title"]} | keys
    node = nodes.make(learning={"algorithm": algorithm}, item_features=ITEM_FEATURES, peers=[peer])
    config = load_config(node.write())
    return {subject.removeprefix("peer toys "): text for _, subject, text in check_sharing(config, config.peers[0])}


def test_it_shows_what_a_peer_is_told_under_its_names(nodes):
    keys = {"url": "http://127.0.0.1:1", "share": ["device"], "rename": {"device": "platform"}}
    said = sharing(nodes, "dcza-rank", bids=True, share_viewed=["title"], withhold_tags=["own-brand"], **keys)
    assert list(said) == ["is told", "is offered"]
    assert all(part in said["is told"] for part in ("'device' as 'platform'", "'title'", "every request"))
    assert "'age'" not in said["is told"] and "'price'" not in said["is told"]
    assert all(part in said["is offered"] for part in ("payload fields 'title'", "'own-brand' are withheld"))
    assert "only the requests for which it is chosen" in sharing(nodes, "dcza-plus", **keys)["is told"]
    inbound = sharing(nodes, "dcza-plus", payload_fields="all")
    assert "nothing" in inbound["is told"] and "whole payloads" in inbound["is offered"]


@pytest.mark.parametrize(
    ("algorithm", "keys", "idle"),
    [
        ("dcza", {"bids": True}, ["bids"]),
        ("dcza-plus", {"max_slots": 2}, ["max_slots"]),
        ("dcza-plus", {"bids": True, "max_slots": 2, "share_viewed": ["title"]}, ["share_viewed"]),
        ("dcza-rank", {"url": None, "bids": True, "share_viewed": ["title"]}, ["bids", "share_viewed"]),
    ],
)
def test_a_key_that_has_no_effect_draws_a_warning_and_is_not_shown_as_told(nodes, algorithm, keys, idle):
    keys = {
        key: value for key, value in ({"url": "http://127.0.0.1:1", "share": []} | keys).items() if value is not None
    }
    said = sharing(nodes, algorithm, **keys)
    assert list(said)[2:] == idle
    assert "'title'" not in said["is told"]
    assert ("every request" in said["is told"]) == ("bids" in keys and "bids" not in idle)


@pytest.mark.parametrize(
    ("known", "said"),
    [
        ({"item_features": {"name": "text"}}, None),
        ({"item_features": {}}, "does not declare 'name'"),
        ({"item_features": {"name": "number"}}, "'name' is a text here"),
        ({}, "may ignore viewed items"),
    ],
)
def test_names_are_compared_as_the_peer_is_told_them(nodes, known, said):
    statement = {"unit": "click", "unsent": 0, "days": {}, "time": time.time(), "features": {"years": "number"}}
    with Partner() as partner:
        partner.on_other = lambda handler: handler.reply(statement | known)
        node = nodes.make(node={"redis": None}, learning={"algorithm": "dcza-rank"}, item_features=ITEM_FEATURES)
        rename = {"age": "years", "title": "name"}
        node.partner(partner, share=["age"], share_viewed=["title"], rename=rename, payload_fields=[])
        warnings = faults(node, "warning")
        [asked] = partner.messages("statement")
    assert (asked["features"], asked["item_features"]) == (["years"], ["name"])
    assert list(warnings) == ["peer partner item features"] * bool(said)
    assert all(said in text for text in warnings.values())


@pytest.mark.parametrize(
    ("known", "reply", "level", "said"),
    [
        ({"max_referral_share": 0.1, "sale_s": 30 * 86_400, "refund_s": 86_400}, {"referral": "t"}, "ok", "30 days"),
        ({"max_referral_share": 0.05}, None, "problem", "its max_referral_share is 0.05, against our 0.08"),
        ({}, {}, "problem", "has not agreed"),
    ],
)
def test_a_referral_shows_the_sellers_deadlines_or_why_it_has_not_agreed(nodes, known, reply, level, said):
    statement = {"unit": "EUR", "unsent": 0, "days": {}, "time": time.time()} | known
    with Partner() as partner:
        partner.on_other = lambda handler: handler.reply(statement)
        item = (b"", 204) if reply is None else ({"id": "tent", "best_guess": True} | reply,)
        partner.on_call = lambda handler: handler.reply(*item)
        node = nodes.make(node={"redis": None}, feedback=MONEY)
        node.partner(partner, referral_share=0.08)
        assert said in faults(node, level)["peer partner terms"]


@pytest.mark.parametrize(
    ("known", "most", "found"),
    [({"last_line": 0}, 0.3, []), ({"last_line": 0}, 0.31, ["max_referral_share"]), ({}, 0.1, ["sales"])],
)
def test_a_referrer_that_is_not_called_gets_no_probe_and_must_take_sales(nodes, known, most, found):
    statement = {"unit": "EUR", "unsent": 0, "days": {}, "time": time.time()} | known
    with Partner() as partner:
        partner.on_other = lambda handler: handler.reply(statement)
        node = nodes.make(node={"redis": None}, feedback=MONEY)
        node.partner(partner, calls=False, max_referral_share=most)
        assert list(faults(node) | faults(node, "warning")) == [f"peer partner {name}" for name in found]
        assert "nothing of our visitors" in faults(node, "ok")["peer partner is told"]
        assert partner.probes == partner.messages("calls") == []
