"""The private server is restarted when it ends, and is a program that can read its files."""

import contextlib
import os
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
import redis

from service.errors import SetupError
from service.store.private import programs, watchdog
from service.store.private.server import PrivateServer, find_server, private_server
from service.store.private.watchdog import Watchdog
from tests.cli.commands import run
from tests.deploy.tools import need
from tests.processes import wait_until
from tests.service.store.test_topologies_connection import findings

SLOW_DISK = """
#include <fcntl.h>
#include <unistd.h>
int fdatasync(int file) {
    if (access("slow", F_OK) == 0) { close(open("syncing", O_CREAT, 0600)); usleep(500000); }
    return fsync(file);
}
"""


def ask(url, *command):
    with redis.Redis.from_url(url, protocol=2, retry=None) as client:
        return client.execute_command(*command)


def pid(url):
    with contextlib.suppress(redis.ConnectionError):
        return ask(url, "PING") and ask(url, "INFO")["process_id"]


def kill_and_await_another(url):
    os.kill(killed := wait_until(lambda: pid(url)), signal.SIGKILL)
    wait_until(lambda: pid(url) not in (None, killed))


def damage(folder):
    [file] = folder.glob("appendonlydir/*.incr.aof")
    with file.open("r+b") as opened:
        opened.write(b"nonsense\r\n")


def private_node(nodes, **settings):
    node = nodes.make(node={"redis": None, "data_dir": str(nodes.folder), **settings})
    return node, nodes.folder / node.name


def url_in(folder):
    with private_server(folder) as url:
        return url


@pytest.fixture
def offer(tmp_path, monkeypatch):
    """Makes these programs the only servers at hand: on PATH in this order, or as an earlier download."""
    known = {"8": find_server(), "7.0": need("redis-server-7.0"), "valkey": need("valkey-server-9")}

    def offer(*on_path, downloaded=None):
        root = Path(tempfile.mkdtemp(dir=tmp_path))
        folders = {root / name: name for name in on_path}
        monkeypatch.setenv("PATH", os.pathsep.join(map(str, folders)))
        monkeypatch.setattr(programs, "cache_folders", lambda: [root])
        monkeypatch.setattr(programs, "cache_folder", lambda: root)
        for folder, name in (folders | ({root / "redis/bin": downloaded} if downloaded else {})).items():
            folder.mkdir(parents=True)
            (folder / ("valkey-server" if name == "valkey" else "redis-server")).symlink_to(known[name])
        if downloaded:
            (root / "redis/installed").touch()

    return offer


@pytest.fixture
def offline(monkeypatch):
    async def install(package, target):
        raise OSError(f"no route to {package}")

    monkeypatch.setattr(programs, "_install", install)


@pytest.mark.parametrize(
    ("writer", "on_path", "downloaded"),
    [
        ("8", ["7.0"], "8"),
        ("8", ["valkey"], "8"),
        ("8", ["7.0", "8"], None),
        ("valkey", ["8", "valkey"], None),
        ("7.0", ["valkey"], None),
        ("7.0", ["8"], None),
    ],
)
def test_files_are_opened_by_a_program_that_can_read_them(tmp_path, offer, offline, writer, on_path, downloaded):
    offer(writer)
    with private_server(tmp_path / "books") as url:
        ask(url, "SET", "reward", "kept")
    offer(*on_path, downloaded=downloaded)
    assert findings(None, data_dir=str(tmp_path)) == findings(None, "warning", data_dir=str(tmp_path)) == {}
    with private_server(tmp_path / "books") as url:
        assert ask(url, "GET", "reward") == b"kept"


@pytest.mark.parametrize("downloaded", ["8", None])
def test_what_a_newer_program_appended_to_older_files_needs_a_newer_one(tmp_path, offer, offline, downloaded):
    for program in ("7.0", "8"):
        offer(program)
        with private_server(tmp_path / "books") as url:
            ask(url, "HINCRBYFLOAT", "sums", "reward", 0.25)  # Redis 8 logs it as a command that 7.0 lacks
    offer("7.0", downloaded=downloaded)
    if downloaded:
        with private_server(tmp_path / "books") as url:
            assert ask(url, "HGET", "sums", "reward") == b"0.5"
    else:
        with pytest.raises(SetupError, match=r"Unknown command.*redis-server>=7\.1"):
            url_in(tmp_path / "books")


def test_an_older_program_serves_if_it_can_read_the_files(tmp_path, offer, offline):
    offer("7.0")
    with private_server(tmp_path / "books") as url:
        ask(url, "SET", "reward", "kept")
    [snapshot] = tmp_path.glob("books/appendonlydir/*.rdb")
    no_checksum = bytes(8)
    snapshot.write_bytes(snapshot.read_bytes().replace(b"7.0.", b"7.1.")[:-8] + no_checksum)
    assert "Redis 7.1 wrote" in findings(None, "warning", data_dir=str(tmp_path))["redis"]
    with private_server(tmp_path / "books") as url:
        assert ask(url, "GET", "reward") == b"kept"


@pytest.mark.parametrize(
    ("writer", "said"), [("8", "Can't handle RDB format.*redis-server>=8"), ("valkey", "Bad file.*valkey-server>=9")]
)
def test_files_that_no_program_reads_are_explained_and_left_alone(tmp_path, offer, offline, writer, said):
    offer(writer)
    with private_server(tmp_path / "books") as url:
        ask(url, "SET", "reward", "kept")
    before = {file: file.read_bytes() for file in tmp_path.glob("books/appendonlydir/*")}
    offer("7.0")
    with pytest.raises(SetupError, match=said) as error:
        url_in(tmp_path / "books")
    assert "node.redis" not in str(error.value)
    assert {file: file.read_bytes() for file in tmp_path.glob("books/appendonlydir/*")} == before


@pytest.mark.slow
def test_the_program_that_wrote_the_files_is_downloaded_if_it_has_gone(tmp_path, offer):
    offer("valkey")
    with private_server(tmp_path / "books") as url:
        ask(url, "SET", "reward", "kept")
    offer("7.0")
    with private_server(tmp_path / "books") as url:
        assert ask(url, "GET", "reward") == b"kept"


@pytest.mark.parametrize("command", ["serve", "ledger"])
def test_a_command_shows_the_servers_own_error(nodes, command):
    node, folder = private_node(nodes)
    url_in(folder)
    damage(folder)
    done = run(command, node.write())
    assert done.returncode == 1
    assert "Bad file format" in done.stderr
    assert "node.redis" not in done.stderr


def test_a_process_that_shared_a_server_takes_over_when_its_owner_ends(tmp_path):
    with contextlib.ExitStack() as first:
        ask(first.enter_context(private_server(tmp_path)), "SET", "reward", "kept")
        with PrivateServer(tmp_path) as second, Watchdog(second):
            first.close()
            wait_until(lambda: pid(second.url))
            assert ask(second.url, "GET", "reward") == b"kept"
    assert pid(second.url) is None


@pytest.mark.parametrize(("steady_s", "gives_up"), [(3600, True), (0, False)])
def test_only_deaths_in_quick_succession_use_up_the_restarts(tmp_path, monkeypatch, steady_s, gives_up):
    monkeypatch.setattr(watchdog, "BACK_OFF_S", (0.01, 0.02))
    monkeypatch.setattr(watchdog, "STEADY_S", steady_s)
    with PrivateServer(tmp_path) as server:
        looks, ended = [], server.ended
        monkeypatch.setattr(server, "ended", lambda: (looks.append(1), ended())[1])
        with Watchdog(server) as watching:
            for _ in range(2):
                kill_and_await_another(server.url)
                looks.clear()
                wait_until(lambda: len(looks) > 2)
            os.kill(killed := pid(server.url), signal.SIGKILL)
            wait_until(lambda: watching.failure or pid(server.url) not in (None, killed))
            assert ("signal 9" in str(watching.failure)) == gives_up


@pytest.mark.slow
def test_a_node_restarts_its_server_and_exits_with_the_cause_when_that_keeps_failing(nodes):
    node, folder = private_node(nodes)
    event, url = node.start().recommend(), url_in(folder)
    kill_and_await_another(url)
    wait_until(lambda: node.feedback(event).status == 200)
    assert node.status()["learned"] == 1

    damage(folder)
    os.kill(pid(url), signal.SIGKILL)
    assert node.process.wait(60) == 1
    assert "Bad file format" in node.log.splitlines()[-1]


@pytest.mark.slow
def test_with_fsync_always_a_kill_during_a_slow_sync_loses_no_acknowledged_reward(nodes, tmp_path, monkeypatch):
    library, wrapper = tmp_path / "slow.so", tmp_path / "redis-server"
    subprocess.run([need("cc"), "-shared", "-fPIC", "-xc", "-", "-o", library], input=SLOW_DISK, text=True, check=True)
    wrapper.write_text(f'#!/bin/sh\nLD_PRELOAD="{library}" exec "{find_server()}" "$@"\n')
    wrapper.chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    node, folder = private_node(nodes, redis_fsync="always")
    event, url = node.start().recommend(), url_in(folder)
    server = pid(url)

    (folder / "slow").touch()
    wait_until((folder / "syncing").exists)
    assert node.feedback(event).json["status"] == "recorded"
    os.kill(server, signal.SIGKILL)
    (folder / "slow").unlink()
    wait_until(lambda: pid(url) not in (None, server))
    assert ask(url, "HLEN", node.keys.pages) == 0
    wait_until(lambda: node.status()["learned"] == 1)
