"""A Cluster of three primaries with a replica each, and its faults."""

import time

from redis.crc import key_slot

from tests.processes import wait_until
from tests.service.store.topologies import PASSWORD, Cluster

HEALING_S = 120


class ReplicatedCluster(Cluster):
    """With one replica each and `redis_wait_replicas = 1`, whichever is promoted has every acknowledged write."""

    def start(self):
        super().start()
        keys = {self.owner(key): key for key in (f"{{{n}}}" for n in range(100))}
        self._members = [*self.masters, *(self.add_replica(key) for key in keys.values())]
        self._heal()
        return self

    def fail_over(self, key, cut_off_s, away_s):
        """Kills the key's primary, which may first take writes for a while that its replica never gets."""
        self._heal()
        primary = self.owner(key)
        [replica] = (each for each in self._members if _replication(each).get("master_port") == primary.port)
        if cut_off_s:
            replica.client.config_set("masterauth", "cut-off")
            primary.client.client_kill_filter(_type="replica")
            time.sleep(cut_off_s)
        primary.stop()
        replica.client.config_set("masterauth", PASSWORD)
        wait_until(lambda: _replication(replica)["role"] == "master", HEALING_S)
        time.sleep(away_s)
        primary.start()
        self._heal()

    def migrate(self, key, split_s):
        self._heal()
        source = self.owner(key)
        with self.moving(key):
            time.sleep(split_s)
        self._heal()
        assert self.owner(key) is not source
        assert not source.say("CLUSTER", "COUNTKEYSINSLOT", key_slot(key.encode()))

    def _heal(self):
        """Waits until all members agree, and each primary's replica has what it has now."""
        wait_until(self._is_whole, HEALING_S)
        for primary in self.masters:
            offset = _replication(primary)["master_repl_offset"]
            wait_until(lambda p=primary, n=offset: _replication(p).get("slave0", {}).get("offset", -1) >= n, HEALING_S)

    def _is_whole(self):
        states = {member: _replication(member) for member in self._members}
        self.masters = [member for member, state in states.items() if state["role"] == "master"]
        linked = sum(state.get("master_link_status") == "up" for state in states.values())
        return len(self.masters) == linked == 3 and len({_owners(member) for member in self._members}) == 1


class Shard:
    """The part of a Cluster that holds one node's keys, wherever that is now."""

    def __init__(self, cluster, key):
        self.cluster, self.key, self.url = cluster, key, cluster.url

    @property
    def client(self):
        return self.cluster.owner(self.key).client


def _replication(member):
    return member.client.info("replication")


def _owners(member):
    return tuple(sorted((first, last, port) for first, last, (_, port, *_), *_ in member.say("CLUSTER", "SLOTS")))
