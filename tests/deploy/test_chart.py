import ssl
import tomllib

import pytest
import redis
import yaml

from service.config import Config, load_config
from tests.client.proxy import Proxy
from tests.deploy.chart import CHART, EVERYTHING, PEM, Release, example, template
from tests.deploy.stack import ROOT, SHOPS, Stack, assert_every_pair_trades, call, moved, output
from tests.deploy.tools import need
from tests.processes import free_port, request, wait_until
from tests.service.store.topologies import Certificate, Cluster, Server

ODD_TEXT = 'a"b\'\\n\n[node]\r\t\0\x1b\x7f\x85\u2028\ufeff\uffff {{ .Values }} <no value> $(HOME) %s # é 🦉 """\n---\n'
PEER = {"name": "kitchen", "url": "http://kitchen:8001", "share": "all"}


def config_of(release, folder, monkeypatch):
    for name, value in release.env_and_args()[0].items():
        monkeypatch.setenv(name, value)
    (folder / "node.toml").write_text(release.toml, "utf-8")
    return load_config(folder / "node.toml")


def test_chart_lints_and_has_the_projects_version():
    output(need("helm"), "lint", "--strict", CHART)
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def test_any_text_and_number_reach_the_node_unchanged(tmp_path, monkeypatch):
    payload = {ODD_TEXT: [ODD_TEXT, {"": 1e-7}, [], {}, False, 0, ""], "a.b": -2.5, "count": 12_000_000}
    item = {"id": ODD_TEXT, "tags": ["yes", "007"], "payload": payload}
    config = {"node": {"log_length": 5_000_000, "drain_s": 0}, "learning": {"seed": None}, "items": [item]}
    release = Release({"config": config})
    assert release.config["items"] == [item]
    node = config_of(release, tmp_path, monkeypatch).node
    assert (node.name, node.log_length, node.drain_s) == ("books", 5_000_000, 0)


def test_a_catalogues_keys_reach_the_node(tmp_path, monkeypatch):
    bidding = {"bids": True, "max_slots": 4, "share_viewed": ["title"], "withhold_tags": ["own"]}
    bidding["rename"] = {"title": "product name"}
    config = {
        "learning": {"algorithm": "dcza-rank"},
        "visitors": {"keep_days": 30},
        "features": [{"name": "age", "kind": "number"}],
        "item_features": [{"name": "title", "kind": "text"}],
        "items": [{"id": "tent", "available": False, "paused": True, "variants": ["tent-red"]}],
        "peers": [PEER | {"payload_fields": ["title"]} | bidding, {"name": "toys", "payload_fields": []}],
    }
    release = Release({"config": config, "secrets": {"peers": {"kitchen": "k" * 32, "toys": "t" * 32}}})
    loaded = config_of(release, tmp_path, monkeypatch)
    (item,), (feature,) = loaded.items, loaded.item_features
    assert (loaded.learning.algorithm, loaded.visitors.keep_days, feature.kind) == ("dcza-rank", 30, "text")
    assert (item.available, item.paused, item.variants) == (False, True, ("tent-red",))
    assert [peer.payload_fields for peer in loaded.peers] == [("title",), ()]
    bidder = loaded.peers[0]
    assert (bidder.bids, bidder.max_slots, bidder.rename) == (True, 4, {"title": "product name"})
    assert (bidder.share_viewed, bidder.withhold_tags) == (("title",), ("own",))


def test_the_chart_takes_every_section_of_a_config():
    assert yaml.safe_load((CHART / "values.yaml").read_text())["config"].keys() == set(Config.__struct_fields__)


def test_placements_and_a_sellers_terms_reach_the_node(tmp_path, monkeypatch):
    email = {"name": "email", "frequency_cap": {"count": 3, "hours": 24}, "require": [{"field": "price", "min": 10}]}
    config = {
        "feedback": {"unit": "EUR", "max_reward": 30, "margin": 0.25, "sale_days": 30},
        "placements": [email, {"name": "product", "distinct": ["brand"]}],
        "peers": [{"name": "kitchen", "url": "http://kitchen:8001", "calls": False, "max_referral_share": 0.08}],
    }
    loaded = config_of(Release({"config": config, "secrets": {"peers": {"kitchen": "k" * 32}}}), tmp_path, monkeypatch)
    (capped, product), (referrer,) = loaded.placements, loaded.peers
    assert (capped.frequency_cap.count, capped.require[0].min, product.distinct) == (3, 10, ("brand",))
    assert (referrer.is_called, referrer.max_referral_share) == (False, 0.08)


def test_pods_roll_only_when_config_or_secrets_change():
    pod = Release({}).pod()
    assert Release({"replicas": 5}).pod() == pod
    assert Release({"config": {"items": [{"id": "atlas"}]}}).pod() != pod
    assert Release({"secrets": {"appKey": "new"}}).pod() != pod
    assert Release({"privateCA": PEM}).pod() != Release({"privateCA": PEM * 2}).pod()


def test_optional_parts_point_at_the_node():
    release = Release(EVERYTHING | {"config": {"node": {"name": "shop_1", "drain_s": 59.5}}})
    (rule,) = release.one("Ingress")["spec"]["rules"]
    assert [path["path"] for path in rule["http"]["paths"]] == ["/peer/"]
    assert "replicas" not in release.one("Deployment")["spec"]
    assert release.pod()["spec"]["terminationGracePeriodSeconds"] == 90

    monitor = release.one("ServiceMonitor")["spec"]
    (relabeling,) = monitor["endpoints"][0]["relabelings"]
    assert (relabeling["targetLabel"], relabeling["replacement"]) == ("coopzoom_node", "shop_1")
    wanted = monitor["selector"]["matchLabels"].items()
    (service,) = [found for found in release.all("Service") if wanted <= found["metadata"]["labels"].items()]
    assert service["metadata"]["name"] == rule["http"]["paths"][0]["backend"]["service"]["name"]
    for selector in (
        service["spec"]["selector"],
        release.one("PodDisruptionBudget")["spec"]["selector"]["matchLabels"],
    ):
        assert selector.items() <= release.pod()["metadata"]["labels"].items()
        assert not selector.items() <= release.pod("StatefulSet")["metadata"]["labels"].items()


def test_existing_secret_supplies_every_secret():
    values = {"secrets": {"existingSecret": "mine"}, "redis": {"enabled": False}, "config": {"peers": [PEER]}}
    release = Release(values)
    assert release.all("Secret") == release.all("StatefulSet") == []
    sources = [entry["valueFrom"]["secretKeyRef"] for entry in release.container()["env"]]
    assert sources == [{"name": "mine", "key": key} for key in ("app-key", "admin-key", "redis-url", "peer-kitchen")]


def test_an_existing_secret_may_hold_second_values(tmp_path, monkeypatch):
    secrets = {"existingSecret": "mine", "rotating": ["admin-key", "peer-kitchen"]}
    release = Release({"secrets": secrets, "config": {"peers": [PEER], "items": [{"id": "atlas"}]}})
    for entry in release.container()["env"]:
        monkeypatch.setenv(entry["name"], entry.get("value") or entry["valueFrom"]["secretKeyRef"]["key"])
    (tmp_path / "node.toml").write_text(release.toml, "utf-8")
    config = load_config(tmp_path / "node.toml")
    assert (config.node.app_key, config.node.admin_key) == ("app-key", ("admin-key", "admin-key.2"))
    assert config.peers[0].secret == ("peer-kitchen", "peer-kitchen.2")


@pytest.mark.parametrize(("node", "policy"), [({}, "everysec"), ({"redis_fsync": "always"}, "always")])
def test_the_charts_redis_syncs_as_the_node_asks(node, policy):
    arguments = Release({"config": {"node": node}}).env_and_args("StatefulSet")[1]
    assert arguments[arguments.index("--appendfsync") + 1] == policy


def test_ipv6_is_chosen_for_the_pods_and_the_service_together():
    for ipv6, listen, policy in ((False, "0.0.0.0:8001", None), (True, "[::]:8001", "PreferDualStack")):
        release = Release({"ipv6": ipv6, "redis": {"enabled": False, "url": "redis://outside"}})
        assert release.config["node"]["listen"] == listen
        assert release.one("Service")["spec"].get("ipFamilyPolicy") == policy


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"replica": 3}, "replica"),
        ({"config": {"learning": {"algorithm": "ucb"}}}, "algorithm"),
        ({"config": {"items": [{"id": 7}]}}, "string"),
        ({"config": {"items": [{"id": "a", "payload": {"sizes": [None]}}]}}, "holds a null"),
        ({"config": {"node": {"admin_key": "k"}}}, "use secrets.adminKey"),
        ({"config": {"peers": [PEER]}}, "set secrets.peers.kitchen"),
        ({"config": {"peers": [PEER | {"secret": "s"}]}, "secrets": {"existingSecret": "s"}}, "ConfigMap"),
        ({"config": {"peers": [{"name": "kitchen", "url": "http://kitchen"}]}}, "share"),
        ({"config": {"learning": {"algorithm": "clup"}, "features": [{"name": "a", "kind": "number"}]}}, "needs min"),
        (
            {"config": {"learning": {"algorithm": "dcza-rank"}, "peers": [PEER]}, "secrets": {"existingSecret": "s"}},
            "payload_fields for kitchen",
        ),
        ({"config": {"peers": [PEER | {"payload_fields": "title"}]}}, "payload_fields"),
        ({"config": {"peers": [PEER | {"max_slots": 0}]}}, "max_slots"),
        ({"config": {"item_features": [{"name": "title", "kind": "words"}]}}, "kind"),
        ({"config": {"visitors": {"keep_days": 0}}}, "keep_days"),
        ({"config": {"items": [{"id": "a", "variants": [7]}]}}, "variants"),
        ({"redis": {"enabled": False}}, "set redis.url"),
        ({"redis": {"url": "redis://outside"}}, "redis.enabled=false"),
        ({"config": {"node": {"redis_wait_replicas": 1}}}, "has no replica"),
        ({"ingress": {"enabled": True}}, "ingress.host"),
        ({"autoscaling": {"enabled": True, "minReplicas": 9}}, "above maxReplicas"),
        ({"autoscaling": {"enabled": True}, "resources": {"requests": {"cpu": 2}}}, "never add a replica"),
        ({"autoscaling": {"enabled": True, "targetCPUPercent": 190}}, "never add a replica"),
        ({"autoscaling": {"enabled": True}, "resources": {"requests": {"cpu": None}}}, "resources.requests.cpu"),
        ({"secrets": {"existingSecret": "mine", "appKey": "k"}}, "leave those empty"),
        ({"secrets": {"appKey": ["new", ""]}}, "appKey"),
        ({"secrets": {"adminKey": ["a", "b", "c"]}}, "adminKey"),
        ({"secrets": {"rotating": ["app-key"]}}, "a list of two"),
        ({"secrets": {"existingSecret": "mine", "rotating": ["appKey"]}}, "none of admin-key, app-key"),
        ({"privateCA": "ca.pem"}, "--set-file"),
        ({"privateCA": PEM + PEM.replace("CERTIFICATE", "PRIVATE KEY")}, "holds a private key"),
    ],
)
def test_bad_values_are_refused_with_the_cause(values, message):
    result = template(values)
    assert result.returncode == 1
    assert message in result.stderr


def start_pod(stack, name, release, port, places):
    mount = stack.folder / name
    mount.mkdir()
    places = places | {"0.0.0.0:8001": f"127.0.0.1:{port}", release.container()["volumeMounts"][0]["mountPath"]: mount}
    for file, text in release.one("ConfigMap")["data"].items():
        (mount / file).write_text(moved(text, places))
    env, args = release.env_and_args()
    env = {variable: moved(value, places) for variable, value in env.items()}
    stack.start(name, ["coopzoom", *(moved(word, places) for word in args)], env)
    return env


@pytest.mark.slow
def test_example_starts_nodes_that_cooperate_and_a_replica_that_drains(tmp_path):
    ports, spare = {shop: free_port() for shop in SHOPS}, free_port()
    with Stack(tmp_path) as stack:
        outside = {"enabled": False, "url": f"redis://127.0.0.1:{stack.start_redis('outside')}/0"}
        releases = {shop: Release(example(shop), shop) for shop in ("books", "kitchen")}
        releases["outdoor"] = Release(example("outdoor") | {"redis": outside}, "outdoor")
        places = {}
        for shop, release in releases.items():
            for service in release.all("Service"):
                (port,) = service["spec"]["ports"]
                actual = ports[shop]
                if port["name"] == "redis":
                    actual = stack.start_redis(f"{shop}-redis", release.env_and_args("StatefulSet")[1][2:])  # no --dir
                    with redis.Redis("127.0.0.1", actual) as stranger, pytest.raises(redis.AuthenticationError):
                        stranger.ping()
                    assert list(tmp_path.glob(f"{shop}-redis-data/appendonly*"))
                places[f"{service['metadata']['name']}:{port['port']}"] = f"127.0.0.1:{actual}"
        envs = {shop: start_pod(stack, shop, release, ports[shop], places) for shop, release in releases.items()}
        start_pod(stack, "replica", releases["books"], spare, places)
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            for name, port in (ports | {"replica": spare}).items():
                stack.await_ready(name, port, releases["books"].container()[probe]["httpGet"]["path"])

        app, admin = ({shop: releases[shop].secret(key) for shop in SHOPS} for key in ("app-key", "admin-key"))
        assert_every_pair_trades(ports, app, admin)
        assert request(ports["books"], "GET", "/v1/status").status == 401
        wait_until(lambda: call(spare, admin["books"], "GET", "/v1/status")["learned"] > 0)
        check = stack.start("check", ["coopzoom", "check", "books/node.toml"], envs["books"])
        assert check.wait(120) == 0, stack.log("check")

        replica = stack.processes["replica"]
        replica.terminate()
        wait_until(lambda: request(spare, "GET", "/readyz").status == 503)
        assert call(spare, app["books"], "POST", "/v1/recommend", {"context": {}})["items"]
        assert replica.wait(releases["books"].pod()["spec"]["terminationGracePeriodSeconds"]) == 0


@pytest.mark.slow
def test_a_pod_trusts_a_private_ca_for_redis_and_peers_and_takes_both_keys_of_a_rotation(nodes, tmp_path):
    certificate, port = Certificate(tmp_path), free_port()
    serving = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    serving.load_cert_chain(certificate.file, certificate.key)
    seller = nodes.make("kitchen", peers=[{"name": "books", "secret": "new-secret"}]).start()
    with (
        Server(tmp_path, "tls-auth-clients no", tls=certificate) as server,
        Proxy(seller, serving) as proxy,
        Stack(tmp_path) as stack,
    ):
        peer = {"name": seller.name, "url": proxy.url, "share": "all", "timeout_ms": 5000}
        values = {
            "privateCA": certificate.file.read_text(),
            "redis": {"enabled": False, "url": server.url.partition("?")[0]},
            "config": {"items": [{"id": "own"}], "peers": [peer]},
            "secrets": {"appKey": ["new-key", "old-key"], "peers": {seller.name: ["new-secret", "old-secret"]}},
        }
        start_pod(stack, "books", Release(values), port, {})
        stack.await_ready("books", port)
        for key in ("new-key", "old-key"):
            wait_until(lambda key=key: not call(port, key, "POST", "/v1/recommend", {})["degraded"])
        wait_until(lambda: call(port, "new-key", "POST", "/v1/recommend", {"only": [{"node": seller.name}]})["items"])


@pytest.mark.slow
def test_two_pods_are_one_node_on_a_redis_cluster(tmp_path):
    ports = {"first": free_port(), "second": free_port()}
    config = {"node": {"redis_timeout_ms": 5000}, "feedback": {"silence": "ignore"}, "items": [{"id": "atlas"}]}
    with Cluster(tmp_path) as cluster, Stack(tmp_path) as stack:
        outside = {"enabled": False, "url": cluster.start().url}
        release = Release({"redis": outside, "config": config, "secrets": {"appKey": "app", "adminKey": "admin"}})
        for name, port in ports.items():
            start_pod(stack, name, release, port, {})
        for name, port in ports.items():
            stack.await_ready(name, port)
        first, second = ports.values()

        event = call(first, "app", "POST", "/v1/recommend", {})
        assert call(second, "app", "POST", "/v1/feedback", {"event_id": event["event_id"]})["status"] == "recorded"
        wait_until(lambda: all(call(port, "admin", "GET", "/v1/status")["learned"] == 1 for port in ports.values()))
        views = [{"visitor": f"visitor-{n}", "item": "atlas"} for n in range(60)]
        assert call(first, "app", "POST", "/v1/interactions", {"interactions": views})["recorded"] == len(views)
        assert call(second, "admin", "GET", "/v1/visitors/visitor-7")["interactions"]
        assert all(primary.client.keys("coopzoom:books:visitor:*") for primary in cluster.masters)


@pytest.mark.parametrize("url", ["redis+sentinel://:p@a,b/main", "rediss+cluster://a:7000,b:7000"])
def test_an_outside_redis_may_be_replicated(url):
    release = Release({"redis": {"enabled": False, "url": url}, "config": {"node": {"redis_wait_replicas": 1}}})
    assert (release.secret("redis-url"), release.config["node"]["redis_wait_replicas"]) == (url, 1)
