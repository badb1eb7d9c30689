"""A real kube-apiserver and etcd, on loopback."""

import json
import os
import secrets

from tests.deploy.stack import output, run
from tests.deploy.tools import need
from tests.processes import free_port


def start_control_plane(stack):
    """Returns an environment in which kubectl and helm know this cluster and no other."""
    kubectl, folder, _ = need("kubectl"), stack.folder, need("helm")
    env = {"PATH": os.environ["PATH"], "HOME": str(folder), "KUBECONFIG": str(folder / "kubeconfig")}
    (folder / "kubeconfig").write_text(json.dumps(_start_apiserver(stack, _start_etcd(stack))))
    stack.await_true("apiserver", lambda: "Serving securely" in stack.log("apiserver"))
    stack.await_true("apiserver", lambda: run(kubectl, "get", "--raw=/readyz", env=env).returncode == 0)
    output(kubectl, "create", "namespace", "shops", env=env)
    return env


def _start_etcd(stack):
    clients, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    flags = {"listen-client-urls": clients, "advertise-client-urls": clients, "listen-peer-urls": peers}
    flags |= {"initial-advertise-peer-urls": peers, "initial-cluster": f"default={peers}"}
    stack.start("etcd", [need("etcd"), *(f"--{name}={value}" for name, value in flags.items())])
    return clients


def _start_apiserver(stack, etcd):
    """Returns a kubeconfig."""
    folder, port, token = stack.folder, free_port(), secrets.token_hex()
    output(need("openssl"), "genrsa", "-out", folder / "accounts.key", "2048")
    (folder / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
    flags = {
        "etcd-servers": etcd,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",
        "secure-port": port,
        "cert-dir": folder,
        "token-auth-file": folder / "tokens.csv",
        "authorization-mode": "RBAC",
        "service-account-issuer": "https://127.0.0.1",
        "service-account-key-file": folder / "accounts.key",
        "service-account-signing-key-file": folder / "accounts.key",
        "service-cluster-ip-range": "10.96.0.0/24",
    }
    stack.start("apiserver", [need("kube-apiserver"), *(f"--{name}={value}" for name, value in flags.items())])
    server = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(folder / "apiserver.crt")}
    return {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": server}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test", "namespace": "shops"}}],
        "current-context": "test",
    }
