"""What `Connection` promises, on real servers and without nodes."""

import asyncio
import contextlib
import gc
import signal
import warnings

import pytest
from redis import ResponseError

from service.config.schema import NodeSection
from service.ops.checks.storage import check_redis
from service.store.ledger import Ledger
from service.store.log import Log
from service.store.outbox import Outbox
from service.store.redis.connection import Connection, Unavailable
from tests.deploy.tools import need
from tests.processes import free_port, wait_until
from tests.servers import RedisServer
from tests.service.store.topologies import PASSWORD, Certificate, Cluster, Group, Sentinels

DAY = "2030-01-01"


class Client(contextlib.AbstractContextManager):
    def __init__(self, url, timeout_s=5.0, wait_replicas=0):
        self._runner = asyncio.Runner()
        self.do = self._runner.run
        self.redis = Connection(url, "books", timeout_s, wait_replicas)
        self.meta = self.redis.keys.meta

    def open(self):
        self.do(Log(self.redis).open())
        return self

    def add(self):
        """A write that would show if it were sent twice."""
        self.do(Ledger(self.redis).add_answered(DAY, {"peer": 1}))

    def count(self):
        return self.do(Ledger(self.redis).accounts(None, None))["peer"].answered

    def port(self):
        with contextlib.suppress(Unavailable):
            return self.do(self.redis.command("INFO", "server"))["tcp_port"]

    def __exit__(self, *_):
        self.do(self.redis.aclose())
        self._runner.close()


def findings(url, level="problem", **settings):
    found = asyncio.run(
        check_redis(NodeSection(**{"name": "books", "redis": url, "redis_timeout_ms": 5000} | settings))
    )
    assert PASSWORD not in str(found)
    return {finding.subject: finding.text for finding in found if finding.level == level}


@contextlib.contextmanager
def frozen(*servers):
    for server in servers:
        server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for server in servers:
            server.process.send_signal(signal.SIGCONT)


def test_a_write_with_no_answer_is_not_sent_again(tmp_path):
    with RedisServer(tmp_path) as server, Client(server.url) as client:
        client.open().add()
        client.redis.timeout_s = 0.2
        with frozen(server), pytest.raises(Unavailable, match="no answer") as error:
            client.add()
        assert error.value.maybe_done
        client.redis.timeout_s = 5
        wait_until(lambda: client.count() > 1)
        assert client.count() == 2


def test_a_restart_or_a_script_flush_fails_no_later_write(tmp_path):
    with RedisServer(tmp_path) as server, Client(server.url) as client:
        client.open().add()
        server.client.script_flush()
        client.add()
        server.stop()
        client.do(asyncio.sleep(0.01))  # lets the loop see that the socket has closed
        with pytest.raises(Unavailable) as error:
            client.add()
        assert not error.value.maybe_done
        server.start()
        client.add()
        assert client.count() == 3


def test_tls_faults_and_wrong_logins_are_told_apart(tmp_path):
    tls = Certificate(tmp_path)
    with Group(tmp_path, tls) as group:
        url = group.add().url
        assert findings(url) == findings(url.replace("//:", "//shop:")) == {}
        assert "password was refused" in findings(url.replace("//:", "//nobody:"))["redis"]
        assert "certificate was refused" in findings(url.replace(f"ssl_ca_certs={tls.file}", ""))["redis"]
        assert "cannot use it" in findings(url.partition("&")[0])["redis"]  # no client certificate
        assert "cannot use it" in findings(url.partition("?")[0].replace("rediss", "redis"))["redis"]
        by_name = url.replace("127.0.0.1", "localhost")
        assert "mismatch" in findings(by_name)["redis"]
        assert findings(by_name + "&ssl_check_hostname=false") == {}


def test_a_tls_socket_that_is_given_up_on_closes_without_the_servers_goodbye(tmp_path):
    with Group(tmp_path, Certificate(tmp_path)) as group, warnings.catch_warnings(record=True) as leaks:
        warnings.simplefilter("always", ResourceWarning)
        server = group.add()
        client = Client(server.url).open()
        client.redis.timeout_s = 0.2
        with frozen(server), client, pytest.raises(Unavailable, match="no answer"):
            client.add()
        del client
        gc.collect()
        assert [str(leak.message) for leak in leaks] == []


def test_a_socket_that_reconnects_reads_renewed_certificates(tmp_path):
    with Group(tmp_path, Certificate(tmp_path)) as group:
        server = group.add()
        with Client(server.url) as client:
            client.open().add()
            Certificate(tmp_path)
            server.say("CONFIG", "SET", "tls-session-caching", "no")  # any change of TLS settings reloads the files
            client.do(client.do(client.redis.primary.pool()).drop_idle())
            client.add()
            assert client.count() == 2


def test_a_command_is_not_given_a_socket_that_is_being_dropped(tmp_path):
    async def drop_and_ask(pool):
        return await asyncio.gather(pool.drop_idle(), pool.ask("PING"))

    with RedisServer(tmp_path) as server, Client(server.url) as client:
        pool = client.do(client.open().redis.primary.pool())
        assert client.do(drop_and_ask(pool)) == [None, b"PONG"]


def test_sockets_are_bounded_and_a_cancelled_command_frees_its_own(tmp_path, monkeypatch):
    async def crowd(pool):
        blocked = [asyncio.create_task(pool.ask("BLPOP", "nothing", 0)) for _ in range(2)]
        await asyncio.sleep(0)
        with pytest.raises(Unavailable, match="waiting for an answer already") as error:
            await pool.ask("PING")
        assert not error.value.maybe_done
        for task in blocked:
            task.cancel()
        await asyncio.wait(blocked)
        return await asyncio.gather(pool.ask("PING"), pool.ask("PING"))

    monkeypatch.setattr("service.store.redis.pool.MAX_SOCKETS", 2)
    with RedisServer(tmp_path) as server, Client(server.url) as client:
        assert client.do(crowd(client.do(client.redis.primary.pool()))) == [b"PONG"] * 2


def test_a_scheme_that_does_not_fit_the_server_is_named(tmp_path):
    with RedisServer(tmp_path) as server:
        address = f"127.0.0.1:{server.port}"
        assert "no Sentinel" in findings(f"redis+sentinel://{address}/main")["redis"]
        assert "cluster support disabled" in findings(f"redis+cluster://{address}")["redis"]
    assert f"Sentinel {address}" in findings(f"redis+sentinel://{address}/main")["redis"]
    assert "private server" in findings(None, redis_wait_replicas=1)["redis replicas"]


@pytest.fixture(params=["default", "redis-server-7.0", "valkey-server-9"])
def program(request):
    return None if request.param == "default" else need(request.param)


@pytest.mark.slow
def test_a_duplicate_and_an_outbox_read_wait_for_what_another_socket_wrote(tmp_path, program):
    outcome = ("receive", "peer", 0, 1, DAY, 0, 5, b"entry")
    with Group(tmp_path, program=program) as group:
        primary, replica = group.pair()
        assert list(findings(primary.url, "warning")) == ["redis replicas"]
        assert findings(primary.url, redis_wait_replicas=1) == {}
        for call in (lambda redis: redis.run(*outcome), lambda redis: Outbox(redis, "peer").advance()):
            with Client(primary.url) as first, Client(primary.url, 0.5, wait_replicas=1) as second:
                first.open()
                with frozen(replica):
                    first.do(first.redis.run(*outcome))
                    with pytest.raises(Unavailable) as error:
                        second.do(call(second.redis))
                    assert error.value.maybe_done
                second.redis.timeout_s = 5
                assert not second.do(call(second.redis))
        assert replica.client.hget(first.redis.keys.marks, "peer") == b"1"


@pytest.mark.slow
def test_no_heartbeat_lands_while_the_replica_is_away(tmp_path):
    with Group(tmp_path) as group:
        primary, replica = group.pair()
        with Client(primary.url, wait_replicas=1) as client:
            client.open()
            replica.stop()
            client.redis.timeout_s = 0.5
            with pytest.raises(Unavailable):
                client.do(client.redis.run("beat"))
            before = primary.client.hgetall(client.meta)
            with pytest.raises(Unavailable) as error:
                client.do(client.redis.run("beat"))
            assert not error.value.maybe_done
            assert primary.client.hgetall(client.meta) == before
            with pytest.raises(Unavailable):
                client.do(client.redis.run("void", "attempt"))
            assert primary.client.exists(client.redis.keys.void + "attempt")
            said = findings(primary.url, redis_wait_replicas=1, redis_timeout_ms=2000)
            assert "0 of its replicas" in said["redis replicas"]


@pytest.mark.slow
def test_sentinels_may_be_away_and_a_planned_failover_is_followed(tmp_path):
    with Sentinels(tmp_path) as group, Client(group.start().url) as client:
        first, *_ = group.sentinels
        assert findings(group.url, redis_wait_replicas=1) == {}
        assert group.primary.address in findings(group.url, "ok")["redis sentinel"]
        assert "sentinel_password" in findings(group.url.partition("?")[0])["redis"]
        assert "No such master" in findings(group.url.replace("/main", "/other"))["redis"]
        dead = f"127.0.0.1:{free_port()}"
        assert dead in findings(group.url.replace(first.address, dead), "warning")["redis sentinel"]
        with frozen(first):
            client.open().add()
        group.primary.await_replicas(1)

        def fail_over():
            with contextlib.suppress(ResponseError):  # refused until the Sentinel has heard from the replica
                return group.sentinels[1].say("SENTINEL", "FAILOVER", "main")

        wait_until(fail_over)
        wait_until(lambda: client.port() == group.replicas[0].port, 60)
        for sentinel in group.sentinels:
            sentinel.stop()
        client.do(asyncio.sleep(0.6))  # a look is due
        client.add()
        client.add()
        assert client.count() == 3


@pytest.mark.slow
def test_no_script_runs_while_its_slot_is_split(tmp_path, program):
    with Cluster(tmp_path, program=program) as cluster, Client(cluster.start().url) as client:
        assert findings(cluster.url) == {}
        assert all("redis+cluster://" in findings(master.url)["redis"] for master in cluster.masters)
        client.open().add()
        source = cluster.owner(client.meta)
        with cluster.moving(client.meta):
            before = source.client.hgetall(client.meta)
            client.redis.timeout_s = 0.5
            for write in (client.add, lambda: client.do(client.redis.run("beat"))):
                with pytest.raises(Unavailable) as error:
                    write()
                assert not error.value.lasting
            assert source.client.hgetall(client.meta) == before
        client.redis.timeout_s = 5
        client.add()
        assert client.count() == 2
        assert client.port() == cluster.owner(client.meta).port != source.port
