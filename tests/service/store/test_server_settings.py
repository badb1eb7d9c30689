"""What `check` and `serve` say of a Redis's settings."""

import asyncio
import contextlib
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.config.schema import NodeSection
from service.ops.checks.storage import check_at_start
from service.store.private.server import private_server
from service.store.redis.connection import Unavailable, connect
from tests.cli.commands import run
from tests.deploy.tools import need
from tests.servers import RedisServer
from tests.service.store.test_topologies_connection import findings
from tests.service.store.topologies import Certificate, Group

NO_CONFIG = 'rename-command CONFIG ""'
PERSISTENCE = "redis persistence"


def test_replicas_without_an_append_only_file_pass_with_a_warning(tmp_path):
    with Group(tmp_path) as group:
        primary, _ = group.pair()
        primary.client.config_set("appendonly", "no")
        assert findings(primary.url, redis_wait_replicas=1) == findings(primary.url) == {}
        assert list(findings(primary.url, "warning", redis_wait_replicas=1)) == [PERSISTENCE]
        assert list(findings(primary.url, redis_fsync="always")) == [PERSISTENCE]


@pytest.mark.parametrize(
    ("settings", "fsync", "level", "said"),
    [
        (["appendfsync everysec"], "everysec", "ok", "a crash can lose"),
        (["appendfsync everysec"], "always", "problem", "set appendfsync always"),
        (["appendfsync always"], "always", "ok", "loses nothing"),
        (["appendfsync always", "no-appendfsync-on-rewrite yes"], "everysec", "warning", "during a rewrite"),
        (["appendfsync always", "no-appendfsync-on-rewrite yes"], "always", "problem", "during a rewrite"),
        ([NO_CONFIG], "always", "warning", "see that appendfsync is always"),
    ],
)
def test_check_says_what_a_server_can_lose(tmp_path, settings, fsync, level, said):
    with RedisServer(tmp_path, *settings) as server:
        assert said in findings(server.url, level, redis_fsync=fsync)[PERSISTENCE]


@pytest.mark.parametrize(("fsync", "said"), [("everysec", "a crash can lose"), ("always", "loses nothing")])
def test_check_says_what_the_private_server_can_lose(tmp_path, fsync, said):
    assert said in findings(None, "ok", data_dir=str(tmp_path), redis_fsync=fsync)[PERSISTENCE]


@pytest.mark.slow
def test_a_server_that_is_still_loading_is_not_taken_for_one_without_a_file(tmp_path):
    async def first_verdict(node):
        async with contextlib.aclosing(connect(node.redis, node)) as redis, asyncio.timeout(30):
            while True:
                with contextlib.suppress(Unavailable):
                    return await check_at_start(redis, node)
                await asyncio.sleep(0.01)

    with RedisServer(tmp_path, "appendfsync always", "key-load-delay 300") as server, ThreadPoolExecutor() as pool:
        server.client.eval("for n = 1, 3000 do redis.call('SET', n, n) end", 0)
        server.stop()
        starting = pool.submit(server.start)
        assert asyncio.run(first_verdict(NodeSection("books", redis=server.url, redis_fsync="always"))) == []
        starting.result()


@pytest.mark.slow
def test_a_node_that_demands_fsync_always_does_not_start_without_it(nodes, tmp_path):
    with RedisServer(tmp_path) as server:
        done = run("serve", nodes.make(node={"redis": server.url, "redis_fsync": "always"}).write())
        assert (done.returncode, server.client.dbsize()) == (1, 0)
        assert "set appendfsync always" in done.stderr


@pytest.mark.slow
def test_nor_does_it_share_a_private_server_that_lacks_it(nodes, tmp_path):
    node = nodes.make(node={"redis": None, "redis_fsync": "always"})
    with private_server(tmp_path / "data" / node.name):
        done = run("serve", node.write())
    assert done.returncode == 1
    assert "stop the process that started it" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        (["maxmemory-policy volatile-lru", NO_CONFIG], True),
        ([], False),
        (["user default on nopass ~* +@all -info"], False),
    ],
)
def test_serve_warns_of_an_eviction_policy_and_still_serves(nodes, tmp_path, settings, warned):
    with RedisServer(tmp_path, *settings) as server:
        node = nodes.make(node={"redis": server.url}).start()
        assert not node.recommend()["degraded"]
        assert ("set maxmemory-policy noeviction" in node.log) == warned


@pytest.mark.parametrize("key_usage", [False, True])
def test_a_ca_without_key_usage_gets_a_hint_that_works(tmp_path, monkeypatch, key_usage):
    def as_from_python_3_13(create=ssl.create_default_context):
        context = create()
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def issue(name, *more):
        command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        subprocess.run([need("openssl"), *command.split(), *more], check=True, capture_output=True)

    tls, ca, remedy = Certificate(tmp_path), tmp_path / "ca.pem", "keyUsage=critical,keyCertSign,cRLSign"
    issue("ca", "-out", ca, "-keyout", tmp_path / "ca.key", *(["-addext", remedy] if key_usage else []))
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    issue("redis", "-CA", ca, "-CAkey", tmp_path / "ca.key", "-out", tls.file, "-keyout", tls.key, *leaf)
    tls.file.write_text(tls.file.read_text() + ca.read_text())
    with Group(tmp_path, tls) as group:
        # The test's own client must get in on any Python, so it verifies nothing.
        options, tls.options = tls.options, f"{tls.options}&ssl_cert_reqs=none"
        url = group.add().url.partition("?")[0] + "?" + options.replace(str(tls.file), str(ca), 1)
        monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
        said = findings(url)
    assert said == {} if key_usage else remedy in said["redis"]
