"""Libraries that other tests reach only with a Docker engine, or in an environment with the newest of everything."""

import re
import subprocess
from pathlib import Path

import pytest

from service.store.private.programs import download


def test_testcontainers_has_what_the_redis_fixture_uses():
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    assert LogMessageWaitStrategy("Ready to accept connections")
    assert {"with_exposed_ports", "waiting_for", "get_container_host_ip", "get_exposed_port"} <= set(
        dir(DockerContainer)
    )


@pytest.mark.slow
def test_rattler_downloads_a_redis_that_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    program = download(None).path
    assert program.is_relative_to(tmp_path)
    assert "Redis server" in subprocess.check_output([program, "--version"], text=True)


def test_every_test_of_the_oldest_libraries_exists():
    root = Path(__file__).parents[1]
    for name in re.sub("#.*", "", (root / "tests/bounds.txt").read_text()).split():
        path, _, test = name.partition("::")
        assert (root / path).exists() and (not test or f"def {test}(" in (root / path).read_text()), name
