"""The chart under Kubernetes's own autoscaler. No pod runs: the test marks them ready, and makes up their CPU usage."""

import contextlib
import datetime
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.deploy.chart import CHART
from tests.deploy.control_plane import start_control_plane
from tests.deploy.stack import Stack, output, run
from tests.deploy.tools import need
from tests.service.store.topologies import Certificate

GROUP, VERSION = "metrics.k8s.io", "v1beta1"
CONTROLLERS = ("deployment", "replicaset", "serviceaccount", "horizontal-pod-autoscaler")
LONG_AGO = "2020-01-01T00:00:00Z"
READY = {
    "phase": "Running",
    "startTime": LONG_AGO,
    "conditions": [{"type": "Ready", "status": "True", "lastTransitionTime": LONG_AGO}],
}


class Metrics(ThreadingHTTPServer):
    """Stands in for metrics-server. The pods share `millicores` evenly."""

    def __init__(self, certificate):
        super().__init__(("127.0.0.1", 0), Handler)
        self.pods, self.millicores = [], 0
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(certificate.file, certificate.key)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def finish_request(self, request, address):
        with contextlib.suppress(OSError), self._tls.wrap_socket(request, server_side=True) as secured:
            super().finish_request(secured, address)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def usage(self):
        now, pods = datetime.datetime.now(datetime.UTC).isoformat(), self.pods
        used = [{"name": "node", "usage": {"cpu": f"{self.millicores // max(len(pods), 1)}m"}}]
        items = [{"metadata": pod, "timestamp": now, "window": "15s", "containers": used} for pod in pods]
        return {"kind": "PodMetricsList", "apiVersion": f"{GROUP}/{VERSION}", "items": items}

    def registration(self):
        name = {"name": "metrics", "namespace": "shops"}
        address = {"type": "ExternalName", "externalName": "127.0.0.1"}
        service = {"apiVersion": "v1", "kind": "Service", "metadata": name, "spec": address}
        spec = {"group": GROUP, "version": VERSION, "groupPriorityMinimum": 100, "versionPriority": 100}
        spec |= {"service": name | {"port": self.server_port}, "insecureSkipTLSVerify": True}
        api = {"apiVersion": "apiregistration.k8s.io/v1", "kind": "APIService", "spec": spec}
        api["metadata"] = {"name": f"{VERSION}.{GROUP}"}
        return json.dumps({"apiVersion": "v1", "kind": "List", "items": [service, api]})


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path.startswith(f"/apis/{GROUP}/{VERSION}/namespaces/"):
            self.reply(self.server.usage())
        elif self.path.startswith(f"/apis/{GROUP}/{VERSION}"):
            pods = {"name": "pods", "namespaced": True, "kind": "PodMetrics", "verbs": ["list"]}
            listing = {"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": f"{GROUP}/{VERSION}"}
            self.reply(listing | {"resources": [pods]})
        else:
            self.send_error(404)

    def reply(self, message):
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", len(body := json.dumps(message).encode()))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def start_controllers(stack, env):
    flags = {
        "kubeconfig": env["KUBECONFIG"],
        "controllers": ",".join(f"{name}-controller" for name in CONTROLLERS),
        "secure-port": 0,
        "leader-elect": "false",
        "horizontal-pod-autoscaler-sync-period": "1s",
        "horizontal-pod-autoscaler-downscale-stabilization": "1s",
    }
    stack.start("controllers", [need("kube-controller-manager"), *(f"--{k}={value}" for k, value in flags.items())])


def ready_pods(env):
    """Marks new pods as ready, as a kubelet would. The autoscaler may remove one meanwhile."""
    pods = json.loads(output("kubectl", "get", "pods", "-o", "json", env=env))["items"]
    for name in (pod["metadata"]["name"] for pod in pods if pod["status"]["phase"] != "Running"):
        run("kubectl", "patch", "pod", name, "--subresource=status", "-p", json.dumps({"status": READY}), env=env)
    return [pod["metadata"] for pod in pods if pod["status"]["phase"] == "Running"]


@pytest.mark.slow
def test_replicas_follow_the_load_between_their_bounds(tmp_path):
    with Metrics(Certificate(tmp_path)) as metrics, Stack(tmp_path) as stack:
        env = start_control_plane(stack)
        values = "autoscaling.enabled=true,redis.enabled=false,redis.url=redis+cluster://redis"
        output("helm", "install", "books", CHART, "--set", values, env=env)
        output("kubectl", "create", "-f", "-", input=metrics.registration(), env=env)
        start_controllers(stack, env)

        def has(replicas):
            metrics.pods = ready_pods(env)
            return len(metrics.pods) == replicas

        # The default target is 300 millicores a replica.
        for metrics.millicores, replicas in ((100, 2), (1100, 4), (8000, 8), (100, 2)):
            stack.await_true("controllers", lambda replicas=replicas: has(replicas))
