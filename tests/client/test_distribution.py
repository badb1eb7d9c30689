"""`coopzoom-client`, installed as an app would install it. The slow tests need a package index."""

import os
import subprocess
import sys
import tomllib
from importlib.metadata import distributions

import pytest

import coopzoom
from tests.cli.commands import CHECKOUT
from tests.client.conftest import APP_KEY

APP = """
import asyncio, sys
from coopzoom import AsyncClient, Client

async def main():
    async with AsyncClient(*sys.argv[1:], timeout_s=60) as client:
        answer = await client.recommend({"age": 34}, only=["novel"])
        print(answer.items[0].id, (await client.feedback(answer.event_id)).status)

with Client(*sys.argv[1:], timeout_s=60) as client:
    answer = client.recommend({"age": 34}, only=["atlas"])
    print(answer.items[0].id, client.feedback(answer.event_id).status)
asyncio.run(main())
"""
APP_SAYS = ["atlas", "recorded", "novel", "recorded"]


class Environment:
    """A new virtual environment. It has no pip of its own, so all that it holds is what a test installed."""

    def __init__(self, folder):
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
        self.python = folder / "bin" / "python"
        (self.packages,) = folder.glob("lib/*/site-packages")

    def pip(self, *arguments):
        env = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        subprocess.run([sys.executable, "-m", "pip", "--python", self.python, "-q", *arguments], check=True, env=env)

    def run(self, code, *arguments):
        return subprocess.run([self.python, "-I", "-c", code, *arguments], capture_output=True, text=True)

    def call(self, node):
        result = self.run(APP, node.url, APP_KEY)
        assert result.stderr == ""
        return result.stdout.split()

    def files_of(self, name):
        """With their hashes, and without bytecode or metadata."""
        (found,) = distributions(name=name, path=[str(self.packages)])
        return {str(f): f.hash.value for f in found.files if f.hash and not f.parts[0].endswith(".dist-info")}


@pytest.fixture
def environment(tmp_path):
    return Environment(tmp_path / "venv")


def test_both_distributions_have_one_version_and_the_same_bounds():
    full, client = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"] for folder in (CHECKOUT, CHECKOUT / "client")
    )
    assert client["version"] == full["version"] == coopzoom.__version__
    assert client["requires-python"] == full["requires-python"]
    assert set(client["dependencies"]) < set(full["dependencies"])


@pytest.mark.slow
@pytest.mark.parametrize("source", ["folder", "git"])
def test_the_client_alone_is_light_and_calls_a_node(environment, node, source):
    if source == "git" and not (CHECKOUT / ".git").exists():
        pytest.skip("the checkout is no git repository")
    environment.pip(
        "install", f"git+{CHECKOUT.as_uri()}#subdirectory=client" if source == "git" else CHECKOUT / "client"
    )

    assert sum(file.stat().st_size for file in environment.packages.rglob("*")) < 30_000_000
    assert {path.partition("/")[0] for path in environment.files_of("coopzoom-client")} == {"coopzoom"}
    assert environment.call(node) == APP_SAYS
    assert environment.run("from coopzoom import *; import coopzoom; help(coopzoom); Client").returncode == 0
    for name in ("simulate", "create_learner"):
        error = environment.run(f"from coopzoom import {name}").stderr.splitlines()[-1]
        assert error.startswith(f"ImportError: coopzoom.{name} needs the full coopzoom")


@pytest.mark.slow
def test_both_distributions_fit_in_one_environment(environment, node):
    """The node's own libraries are left out here, as tests/cli/test_install.py installs them."""
    environment.pip("install", CHECKOUT / "client")
    environment.pip("install", "--no-deps", CHECKOUT)
    assert environment.files_of("coopzoom-client").items() < environment.files_of("coopzoom").items()
    assert environment.run("import coopzoom; print('simulate' in coopzoom.__all__)").stdout.split() == ["True"]
    assert environment.call(node) == APP_SAYS
