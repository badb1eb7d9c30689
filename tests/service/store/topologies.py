"""Redis under Sentinel and as a Cluster, with a password and with or without TLS."""

import contextlib
import subprocess

import redis
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from tests.deploy.tools import need
from tests.processes import free_port, wait_until
from tests.servers import RedisServer

PASSWORD = "hush-hush"
SENTINEL_PASSWORD = "hush-hush-too"
USER = "user shop on >hush-hush ~coopzoom:* +@all -@dangerous +info"  # as in docs/deploy.md
QUICK_SYNC = ("repl-diskless-sync-delay 0", "repl-ping-replica-period 1")


class Certificate:
    """Self-signed, for 127.0.0.1. Servers and clients both present it."""

    def __init__(self, folder):
        self.file, self.key = folder / "cert.pem", folder / "key.pem"
        command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=tests"
        names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", self.file, "-keyout", self.key]
        subprocess.run([need("openssl"), *command.split(), *names], check=True, capture_output=True)
        self.options = f"ssl_ca_certs={self.file}&ssl_certfile={self.file}&ssl_keyfile={self.key}"


class Server(RedisServer):
    def __init__(self, folder, *settings, tls=None, program=None, password=PASSWORD, sentinel=False):
        super().__init__(folder, program=program)
        self.address = f"127.0.0.1:{self.port}"
        self._flags = ["--sentinel"] if sentinel else []
        lines = ["bind 127.0.0.1", f"requirepass {password}", *settings]
        lines += [] if sentinel else ['save ""', "appendonly yes", f"masterauth {password}", USER, *QUICK_SYNC]
        if tls:
            lines += ["port 0", f"tls-port {self.port}", "tls-replication yes", "tls-cluster yes"]
            lines += [f"tls-cert-file {tls.file}", f"tls-key-file {tls.key}", f"tls-ca-cert-file {tls.file}"]
        else:
            lines += [f"port {self.port}"]
        (self.folder / "redis.conf").write_text("\n".join(lines) + "\n")
        self.url = url("", [self], tls, login=f":{password}")
        self.client = redis.Redis.from_url(self.url, protocol=2, retry=Retry(NoBackoff(), 1))

    def start(self):
        return super().start(*self._flags)

    def say(self, *words):
        return self.client.execute_command(*words)

    def await_replicas(self, count, key="probe"):
        def online():
            info = self.client.info("replication")
            return sum(info[f"slave{n}"]["state"] == "online" for n in range(info["connected_slaves"])) == count

        wait_until(online)
        wait_until(lambda: self.client.set(key, 1, px=1) and self.client.wait(count, 100) == count)


def url(kind, servers, tls, path="", options=(), login=f"shop:{PASSWORD}"):
    query = "&".join([*options, *([tls.options] if tls else [])])
    hosts = ",".join(server.address for server in servers)
    return f"redis{'s' if tls else ''}{kind}://{login}@{hosts}{path}{'?' if query else ''}{query}"


class Group(contextlib.ExitStack):
    def __init__(self, folder, tls=None, program=None):
        super().__init__()
        self._folder, self._tls, self._program = folder, tls, program

    def add(self, *settings, **options):
        return self.enter_context(Server(self._folder, *settings, tls=self._tls, program=self._program, **options))

    def pair(self):
        primary = self.add()
        replica = self.add(f"replicaof 127.0.0.1 {primary.port}")
        primary.await_replicas(1)
        return primary, replica


class Sentinels(Group):
    def start(self, replicas=1):
        self.primary = self.add()
        self.replicas = [self.add(f"replicaof 127.0.0.1 {self.primary.port}") for _ in range(replicas)]
        self.primary.await_replicas(replicas)
        settings = [
            f"sentinel monitor main 127.0.0.1 {self.primary.port} 2",
            f"sentinel auth-pass main {PASSWORD}",
            "sentinel down-after-milliseconds main 2000",
            "sentinel failover-timeout main 4000",
        ]
        self.sentinels = [self.add(*settings, password=SENTINEL_PASSWORD, sentinel=True) for _ in range(3)]
        self.url = url("+sentinel", self.sentinels, self._tls, "/main/2", [f"sentinel_password={SENTINEL_PASSWORD}"])
        for sentinel in self.sentinels:
            wait_until(lambda s=sentinel: s.client.sentinel_master("main")["num-other-sentinels"] == 2)
            wait_until(lambda s=sentinel: s.client.sentinel_master("main")["num-slaves"] == replicas)
        return self


class Cluster(Group):
    def start(self):
        self.masters = [self._member() for _ in range(3)]
        for n, master in enumerate(self.masters):
            master.say("CLUSTER", "SET-CONFIG-EPOCH", n + 1)
            master.say("CLUSTER", "ADDSLOTSRANGE", 16384 * n // 3, 16384 * (n + 1) // 3 - 1)
        for master in self.masters[1:]:
            self._meet(master)
        for master in self.masters:
            wait_until(lambda m=master: b"cluster_state:ok" in m.say("CLUSTER", "INFO"))
        self.url = url("+cluster", self.masters, self._tls)
        return self

    def owner(self, key):
        slot = key_slot(key.encode())
        ranges = self.masters[0].say("CLUSTER", "SLOTS")
        [port] = [port for first, last, (_, port, *_), *_ in ranges if first <= slot <= last]
        return next(master for master in self.masters if master.port == port)

    def add_replica(self, key):
        owner, replica = self.owner(key), self._member()
        self._meet(replica)
        for master in self.masters:
            wait_until(lambda m=master: m.id in replica.say("CLUSTER", "NODES"))
        replica.say("CLUSTER", "REPLICATE", owner.id)
        for master in self.masters:
            wait_until(lambda m=master: replica.id in str(m.say("CLUSTER", "REPLICAS", owner.id)).encode())
        owner.await_replicas(1, key + ":probe")
        return replica

    @contextlib.contextmanager
    def moving(self, key):
        """Moves the key's slot as redis-cli does. The body runs while its keys are split between two servers."""
        slot, source = key_slot(key.encode()), self.owner(key)
        target = next(master for master in self.masters if master is not source)

        def migrate(keys):
            source.say("MIGRATE", "127.0.0.1", target.port, "", 0, 5000, "AUTH", PASSWORD, "KEYS", *keys)

        target.say("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
        source.say("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)
        migrate([name for name in source.say("CLUSTER", "GETKEYSINSLOT", slot, 1000) if name != key.encode()])
        yield
        while keys := source.say("CLUSTER", "GETKEYSINSLOT", slot, 1000):
            migrate(keys)
        for master in dict.fromkeys([target, source, *self.masters]):
            master.say("CLUSTER", "SETSLOT", slot, "NODE", target.id)

    def _member(self):
        bus = free_port()
        member = self.add("cluster-enabled yes", f"cluster-port {bus}", "cluster-node-timeout 3000")
        member.bus, member.id = bus, member.say("CLUSTER", "MYID")
        return member

    def _meet(self, member):
        for master in self.masters:
            if master is not member:
                member.say("CLUSTER", "MEET", "127.0.0.1", master.port, master.bus)
