import json
import os
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from tests.deploy.chart import example
from tests.deploy.stack import ROOT, SHOPS, Stack, assert_every_pair_trades, call, moved, output, run
from tests.deploy.tools import need
from tests.processes import free_port

ALGORITHMS = ["dcza-plus", "dcza", "clup"]
FILES = ROOT / "deploy/compose"


def services(**variables):
    command = [need("docker-compose"), "-f", ROOT / "deploy/compose.yaml", "config", "--format", "json"]
    return json.loads(output(*command, env={"PATH": os.environ["PATH"], **variables}))["services"]


def test_ports_are_local_and_mounted_files_exist():
    found = services()
    assert set(found) == {*SHOPS, "redis", "load", "prometheus", "grafana"}
    assert [port["host_ip"] for service in found.values() for port in service.get("ports", ())] == ["127.0.0.1"] * 5
    mounts = [mount for service in found.values() for mount in service.get("volumes", ()) if mount["type"] == "bind"]
    assert [mount for mount in mounts if not Path(mount["source"]).exists()] == []
    home = found["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert Path(moved(home, {mount["target"]: mount["source"] for mount in mounts})).is_file()
    assert Path(found["books"]["build"]["context"], found["books"]["build"]["dockerfile"]).is_file()


def test_unknown_algorithm_is_explained():
    result = run("sh", FILES / "start.sh", "books", "ucb")
    assert result.returncode == 1
    assert "dcza-plus, dcza or clup" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dcza", "clup"])
def test_shops_and_scales_are_those_that_init_writes(tmp_path, algorithm):
    output(sys.executable, "-m", "coopzoom", "init", tmp_path, "--algorithm", algorithm)
    learning = tomllib.loads((FILES / f"learning/{algorithm}.toml").read_text())["learning"]
    for shop in SHOPS:
        written = tomllib.loads((tmp_path / f"{shop}.toml").read_text())
        assert written["learning"] == learning | {"holdout": 0.05}
        for config in (tomllib.loads((FILES / f"nodes/{shop}.toml").read_text()), example(shop)["config"]):
            assert (config["features"], config["items"]) == (written["features"], written["items"])


def start_node(stack, shop, service, port, places):
    (volume,) = service["volumes"]
    mount = shutil.copytree(volume["source"], stack.folder / shop)
    places = places | {"0.0.0.0:8001": f"127.0.0.1:{port}", volume["target"]: mount}
    for file in mount.rglob("*.toml"):
        file.write_text(moved(file.read_text(), places))
    command = [moved(word, places) for word in service["entrypoint"] + service["command"]]
    stack.start(shop, command, service["environment"] | {"TMPDIR": str(mount)})


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_services_start_nodes_that_cooperate_under_the_load(tmp_path, algorithm):
    found = services(COOPZOOM_ALGORITHM=algorithm, COOPZOOM_LOAD_SECONDS="2", COOPZOOM_LOAD_RATE="20")
    ports = {shop: free_port() for shop in SHOPS}
    app, admin = ({s: found[s]["environment"][f"COOPZOOM_{kind}_KEY"] for s in SHOPS} for kind in ("APP", "ADMIN"))
    with Stack(tmp_path) as stack:
        places = {f"{shop}:8001": f"127.0.0.1:{port}" for shop, port in ports.items()}
        places["redis:6379"] = f"127.0.0.1:{stack.start_redis('redis', found['redis']['command'][1:])}"
        assert list(tmp_path.glob("redis-data/appendonly*"))
        for shop in SHOPS:
            start_node(stack, shop, found[shop], ports[shop], places)
        for shop in SHOPS:
            stack.await_ready(shop, ports[shop])
            _, _, *check = found[shop]["healthcheck"]["test"]
            output(sys.executable, *(moved(word, {"127.0.0.1:8001": places[f"{shop}:8001"]}) for word in check))

        command = ["coopzoom", *(moved(word, places) for word in found["load"]["command"])]
        assert stack.start("load", command, found["load"]["environment"]).wait(120) == 0, stack.log("load")
        for shop in SHOPS:
            stack.await_true(shop, lambda shop=shop: call(ports[shop], admin[shop], "GET", "/v1/status")["learned"])
            assert call(ports[shop], admin[shop], "GET", "/v1/status")["algorithm"] == algorithm
        assert_every_pair_trades(ports, app, admin)
