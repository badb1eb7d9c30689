"""The chart against a real kube-apiserver and etcd. With no controllers or kubelet, no pod starts."""

import base64
import json
from pathlib import Path

import pytest
import yaml

from tests.deploy.chart import CHART, EVERYTHING, Release, example
from tests.deploy.control_plane import start_control_plane
from tests.deploy.stack import SHOPS, Stack, output, run

pytestmark = pytest.mark.slow
DRY_RUN = ("kubectl", "apply", "--dry-run=server", "--validate=strict", "--warnings-as-errors", "-f", "-")


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("cluster")) as stack:
        env = start_control_plane(stack)
        output("kubectl", "create", "-f", Path(__file__).with_name("service-monitor-crd.yaml"), env=env)
        stack.await_true("apiserver", lambda: run("kubectl", "get", "servicemonitors", env=env).returncode == 0)
        output("kubectl", "label", "namespace", "shops", "pod-security.kubernetes.io/warn=restricted", env=env)
        yield env


def test_server_accepts_the_chart_under_the_restricted_pod_standard(env):
    outside = {"redis": {"enabled": False}, "secrets": {"existingSecret": "mine"}}
    releases = [Release(example(shop), shop) for shop in SHOPS]
    releases += [Release({}, "bare"), Release(EVERYTHING, "a" * 37), Release(outside, "outside")]
    accepted = output(*DRY_RUN, input="".join(release.text for release in releases), env=env)
    assert accepted.count("(server dry run)") == sum(len(release.objects) for release in releases)


def test_server_refuses_what_it_should(env):
    text = Release(EVERYTHING | {"podSecurityContext": {"runAsNonRoot": False}}).text
    result = run(*DRY_RUN, input=text.replace("targetLabel", "target_label"), env=env)
    assert result.returncode == 1
    assert "target_label" in result.stderr
    assert "runAsNonRoot" in result.stderr


def test_upgrade_keeps_secrets_until_one_is_given(env):
    def install(values):
        output("helm", "upgrade", "--install", "kept", CHART, "-f", "-", input=yaml.dump(values), env=env)
        return json.loads(output("kubectl", "get", "secret", "kept-coopzoom", "-o", "json", env=env))["data"]

    values = example("books")
    first = install(values)
    assert len(set(first.values())) == 5
    assert install({"config": values["config"], "replicas": 3}) == first
    assert install({"config": values["config"], "secrets": {"appKey": "new"}}) == first | {"app-key": "bmV3"}


def test_a_rotation_lasts_until_one_value_is_given(env):
    def install(*flags):
        output("helm", "upgrade", "--install", "turn", CHART, *flags, env=env)
        found = output("kubectl", "get", "secret,configmap,deployment", "turn-coopzoom", "-o", "json", env=env)
        secret, config, deployment = json.loads(found)["items"]
        keys = {name: base64.b64decode(value) for name, value in secret["data"].items() if name.startswith("app")}
        assert ("APP_KEY_2" in str(config["data"])) == ("app-key.2" in str(deployment["spec"])) == (len(keys) == 2)
        return keys

    both = {"app-key": b"new", "app-key.2": b"old"}
    assert install("--set-string", "secrets.appKey=old") == {"app-key": b"old"}
    assert install("--reuse-values", "--set-json", 'secrets.appKey=["new", "old"]') == both
    assert install("--reuse-values", "--set-string", "secrets.appKey=new") == {"app-key": b"new"}
    assert install("--reuse-values", "--set-json", 'secrets.appKey=["new", "old"]') == both
    assert install("--reset-values") == both
