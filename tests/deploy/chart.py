"""Renders the chart."""

import base64
import json
import re
import tomllib

import yaml

from tests.deploy.stack import ROOT, SHOPS, run
from tests.deploy.tools import need

CHART = ROOT / "deploy/helm/coopzoom"
PEM = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"
EVERYTHING = {
    "ipv6": True,
    "privateCA": PEM,
    "secrets": {"appKey": ["new", "old"]},
    "autoscaling": {"enabled": True},
    "ingress": {"enabled": True, "host": "books.example", "className": "nginx", "tlsSecret": "books-tls"},
    "serviceMonitor": {"enabled": True, "labels": {"release": "prometheus"}},
    "imagePullSecrets": [{"name": "registry"}],
    "podAnnotations": {"note": "a: b"},
    "nodeSelector": {"pool": "web"},
    "tolerations": [{"key": "web", "operator": "Exists"}],
    "redis": {"storageClass": "fast"},
}


def example(shop):
    values = yaml.safe_load((ROOT / f"deploy/helm/examples/{shop}.yaml").read_text())
    return values | {"secrets": {"peers": {peer: "+".join(sorted([shop, peer])) for peer in SHOPS if peer != shop}}}


def template(values, release="books"):
    # A renderer needs no cluster, and must not find the developer's.
    return run(need("helm"), "template", release, CHART, "--kubeconfig=/dev/null", "-f", "-", input=yaml.dump(values))


class Release:
    def __init__(self, values, release="books"):
        result = template(values, release)
        assert result.returncode == 0, result.stderr
        self.text = result.stdout
        self.objects = [found for found in yaml.safe_load_all(self.text) if found]

    def all(self, kind):
        return [found for found in self.objects if found["kind"] == kind]

    def one(self, kind):
        (found,) = self.all(kind)
        return found

    def pod(self, kind="Deployment"):
        return self.one(kind)["spec"]["template"]

    def container(self, kind="Deployment"):
        return self.pod(kind)["spec"]["containers"][0]

    @property
    def toml(self):
        return self.one("ConfigMap")["data"]["node.toml"]

    @property
    def config(self):
        return tomllib.loads(self.toml)

    def secret(self, key):
        return base64.b64decode(self.one("Secret")["data"][key]).decode()

    def env_and_args(self, kind="Deployment"):
        """As a kubelet fills them in: from the Secret, and $(NAME) from earlier variables."""
        env = {}

        def expand(text):
            return re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], text)

        for entry in self.container(kind)["env"]:
            if "value" in entry:
                env[entry["name"]] = expand(entry["value"])
            else:
                source = entry["valueFrom"]["secretKeyRef"]
                assert source["name"] == self.one("Secret")["metadata"]["name"], json.dumps(entry)
                env[entry["name"]] = self.secret(source["key"])
        return env, [expand(word) for word in self.container(kind)["args"]]
