import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
import redis

from service.store.private.server import private_server
from tests.processes import Nodes


def pytest_itemcollected(item):
    if item.get_closest_marker("alone"):
        item.add_marker("slow")


def docker_answers():
    """In a process of its own, as the client leaks a socket when there is no engine."""
    probe = "import docker; docker.from_env(timeout=2).ping()"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    """COOPZOOM_TEST_REDIS, else a container where a Docker engine answers, else the private server."""
    if url := os.environ.get("COOPZOOM_TEST_REDIS"):
        yield url
    elif docker_answers():
        from testcontainers.core.container import DockerContainer
        from testcontainers.core.wait_strategies import LogMessageWaitStrategy

        ready = LogMessageWaitStrategy("Ready to accept connections")
        with DockerContainer("redis:7").with_exposed_ports(6379).waiting_for(ready) as container:
            yield f"redis://{container.get_container_host_ip()}:{container.get_exposed_port(6379)}/0"
    else:
        with private_server(tmp_path_factory.mktemp("redis")) as url:
            yield url


def _nodes(redis_url, folder):
    """Node names get a suffix, and their keys are removed, so that the Redis may be one that others use."""
    suffix = secrets.token_hex(4)
    with ExitStack() as stack:
        client = stack.enter_context(redis.Redis.from_url(redis_url))
        for pattern in (f"coopzoom:{{*-{suffix}}}:*", f"coopzoom:*-{suffix}:visitor:*"):
            stack.callback(lambda match=pattern: [client.unlink(key) for key in client.scan_iter(match, 1000)])
        yield stack.enter_context(Nodes(folder, redis_url, suffix, client))


@pytest.fixture
def nodes(redis_url, tmp_path):
    yield from _nodes(redis_url, tmp_path)


@pytest.fixture(scope="module")
def module_nodes(redis_url, tmp_path_factory):
    yield from _nodes(redis_url, tmp_path_factory.mktemp("nodes"))


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("COOPZOOM_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("no Chromium: put chromium on PATH, or name it in COOPZOOM_TEST_CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
