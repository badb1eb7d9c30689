import asyncio
import contextlib
import gzip
import io
import json
import re
import threading

import msgspec
import pytest

from service.config import load_config
from service.errors import SetupError
from service.ops.backup import file as backup_file
from service.ops.backup import instant
from service.ops.backup import restore as restoring
from service.ops.backup.save import save
from service.ops.backup.staging import Staging
from service.store import access
from service.store.private.server import private_server
from service.store.records import FORMAT, Served, decode_entry
from service.store.redis.connection import Connection
from tests.cli.commands import run
from tests.formats import keyspace
from tests.formats.files import FOLDER
from tests.formats.make import observe
from tests.processes import Nodes, free_port, wait_until
from tests.servers import RedisServer

BACKUP = gzip.decompress((FOLDER / "v1" / "dcza.backup.gz").read_bytes())
KEYS = json.loads(gzip.decompress((FOLDER / "v1" / "dcza.keys.json.gz").read_bytes()))


def succeed(*arguments):
    done = run(*arguments)
    assert done.returncode == 0, done.stderr
    return done


def records(path):
    return list(backup_file.read(io.BytesIO(path.read_bytes())))


class Stopped:
    """A stopped node with the keys of a fixture, saved and restored in this process."""

    def __init__(self, server, folder):
        self.redis = server.client
        self.node = Nodes(folder, server.url, "fixture", server.client).make("dcza")
        self.section = load_config(self.node.write()).node
        self.file = folder / "backup"
        self.file.write_bytes(BACKUP)
        keyspace.load(self.redis, self.node.name, KEYS)

    def dump(self):
        return keyspace.dump(self.redis, self.node.name)

    def save(self):
        return asyncio.run(save(self.section, self.file))

    def restore(self, overwrite=True):
        return asyncio.run(restoring.restore(self.section, self.file, overwrite))

    def refuses(self, message, overwrite=True):
        before = self.dump()
        with pytest.raises(SetupError, match=message):
            self.restore(overwrite)
        assert self.dump() == before


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(access, "QUIET_S", 0)
    monkeypatch.setattr(instant, "READ_ENTRIES", 7)
    with RedisServer(tmp_path) as server:
        yield Stopped(server, tmp_path)


def before_first(monkeypatch, owner, method, wanted, act):
    """Acts once, just ahead of the first call whose first argument is `wanted`, or of any call."""
    real, pending = getattr(owner, method), [act]

    async def hooked(self, first, *rest, **options):
        if pending and wanted in (None, first):
            pending.pop()()
        return await real(self, first, *rest, **options)

    monkeypatch.setattr(owner, method, hooked)


def test_a_restore_gives_back_every_lasting_key_but_open_events(stopped):
    def lasting(keys):
        left_out = ("slots", "reports", "due", "closing", "page", "checkpoint")
        return {name: key for name, key in keys.items() if not KEYS[name]["expires"] and not name.startswith(left_out)}

    before = stopped.dump()
    stopped.save()
    assert stopped.file.stat().st_mode & 0o777 == 0o600
    stopped.redis.flushall()
    stopped.restore(overwrite=False)
    after = stopped.dump()
    token = json.loads(after["checkpoints"]["value"][0])["token"]
    assert (
        after.pop(f"checkpoint:{token}") == before[f"checkpoint:{json.loads(KEYS['checkpoints']['value'][0])['token']}"]
    )
    del after["checkpoints"]
    assert after == lasting(before)


def test_newer_data_goes_only_with_overwrite_and_sequence_numbers_never_fall(stopped):
    keys = stopped.node.keys
    assert stopped.restore(overwrite=False)[1] == len(KEYS["slots"]["value"])  # Redis held no more than the backup
    names = {name for name in stopped.dump() if not name.startswith("checkpoint:")}
    stopped.redis.hset(keys.meta, mapping={"last": "9999999999999-0", "sequence": 2**52})
    stopped.redis.hset(keys.ledger + "2030-01-01", "late:sold", 1)
    stopped.redis.sadd(keys.days, "2030-01-01")
    stopped.redis.xadd(keys.outbox + "late", {"v1": "{}"})
    stopped.redis.sadd(keys.outboxes, "late")
    stopped.refuses("holds newer data.*--overwrite", overwrite=False)
    stopped.redis.hset(keys.meta, "origin", "another")
    stopped.refuses("a separate history", overwrite=False)
    stopped.restore()
    assert len(set(stopped.dump()) - names) == 1  # the one checkpoint
    assert int(stopped.redis.hget(keys.meta, "sequence")) == 2**52
    stopped.redis.hset(keys.meta, "format", FORMAT + 1)
    stopped.refuses("upgrade coopzoom")


def test_any_changed_or_missing_byte_is_noticed():
    for at in [*range(40), *range(40, len(BACKUP), 997), *range(len(BACKUP) - 40, len(BACKUP))]:
        for data in (BACKUP[:at], BACKUP[:at] + bytes([BACKUP[at] ^ 1]) + BACKUP[at + 1 :]):
            with pytest.raises(backup_file.BadFile):
                list(backup_file.read(io.BytesIO(data)))


def rewritten(kind, change):
    """With a right checksum."""
    writer = backup_file.Writer(data := io.BytesIO())
    for record in backup_file.read(io.BytesIO(BACKUP)):
        writer.add(msgspec.structs.replace(record, **change(record)) if isinstance(record, kind) else record)
    writer.finish()
    return data.getvalue()


def newer_learner(chunk):
    return {"data": re.sub(rb"(?s)learner_version.", b"learner_version\x63", chunk.data)}


BAD_FILES = {
    "not a coopzoom backup": b"",
    "compressed": gzip.compress(BACKUP),
    "copied as text": BACKUP.replace(b"\n", b"\r\n"),
    "cut short": BACKUP[:-100],
    "checksum": BACKUP.replace(b"dcza-fixture", b"dcza-mixture", 1),
    "newer release: it has format 99": BACKUP.replace(b"backup 1", b"backup 99", 1),
    "of the node 'other'": rewritten(backup_file.Header, lambda _: {"node": "other"}),
    "its log has format 9": rewritten(backup_file.Header, lambda header: {"meta": header.meta | {b"format": b"9"}}),
    "its checkpoint has format 99": rewritten(backup_file.Header, lambda _: {"checkpoint": b'{"format":99}'}),
    "its entry 1-0": rewritten(backup_file.Entries, lambda _: {"entries": [(b"1-0", {b"v2": b""})]}),
    "its model cannot be read": rewritten(backup_file.Chunk, newer_learner),
}


def test_a_damaged_foreign_or_newer_file_is_refused(stopped):
    for message, data in BAD_FILES.items():
        stopped.file.write_bytes(data)
        stopped.refuses(message)
    stopped.file.unlink()
    stopped.refuses("No such file")


def test_a_restore_that_is_cut_short_changes_nothing(stopped, monkeypatch):
    stopped.redis.config_set("maxmemory", 1)
    stopped.refuses("needs room")
    stopped.redis.config_set("maxmemory", 0)

    def lose_the_copy_of_the_log():
        stopped.redis.delete(*stopped.redis.scan_iter("*staged*:log"))

    before_first(monkeypatch, Staging, "swap", None, lose_the_copy_of_the_log)
    stopped.refuses("vanished")

    before_first(monkeypatch, Staging, "swap", None, lambda: stopped.redis.hincrby(stopped.node.keys.meta, "alive"))
    with pytest.raises(SetupError, match="is running"):
        stopped.restore()
    assert stopped.dump().keys() == KEYS.keys()


def test_a_backup_replaces_only_a_backup_of_the_same_history(stopped):
    other_history = rewritten(backup_file.Header, lambda header: {"meta": header.meta | {b"origin": b"x"}})
    for data in (stopped.node.path.read_bytes(), BAD_FILES["of the node 'other'"], other_history):
        stopped.file.write_bytes(data)
        with pytest.raises(SetupError, match="left as it is"):
            stopped.save()
        assert stopped.file.read_bytes() == data


def test_a_damaged_checkpoint_is_passed_over_and_a_failed_backup_leaves_the_old_file(stopped, capsys):
    keys = stopped.node.keys
    newest, older = (json.loads(text) for text in KEYS["checkpoints"]["value"])
    stopped.redis.xtrim(keys.log, minid=older["position"], approximate=False)
    stopped.redis.lset(keys.checkpoint + newest["token"], 0, "damage")
    stopped.save()
    assert json.loads(records(stopped.file)[0].checkpoint)["position"] == older["position"]
    assert "damaged checkpoint" in capsys.readouterr().err

    good = stopped.file.read_bytes()
    stopped.redis.lset(keys.checkpoint + older["token"], 0, "damage")
    with pytest.raises(SetupError, match="no whole checkpoint"):
        stopped.save()
    assert stopped.file.read_bytes() == good
    assert not list(stopped.file.parent.glob(".*"))


def test_an_earlier_day_booked_during_a_backup_is_read_at_the_same_instant_as_the_total(stopped, monkeypatch):
    def book():
        for page in ("2026-01-01", "total"):
            stopped.redis.hincrby(stopped.node.keys.ledger + page, "partner:sold", 100)

    before_first(monkeypatch, Connection, "run", "backup_instant", book)
    stopped.save()
    pages = {r.name: r.fields for r in records(stopped.file) if isinstance(r, backup_file.Page)}
    sold = {name: int(fields.get(b"partner:sold", 0)) for name, fields in pages.items()}
    assert sold.pop("total") == sum(sold.values()) == 110


def test_a_log_that_is_trimmed_under_a_backup_is_read_again_and_leaves_no_gap(stopped, monkeypatch):
    log = stopped.node.keys.log
    ids = [id for id, _ in stopped.redis.xrange(log)]
    real = instant.InstantReader._range

    async def trimming(self, *arguments):
        entries = await real(self, *arguments)
        stopped.redis.xtrim(log, minid=ids[20], approximate=False)
        return entries

    monkeypatch.setattr(instant.InstantReader, "_range", trimming)
    stopped.save()
    parts = [r for r in records(stopped.file) if isinstance(r, backup_file.Entries) and not r.peer]
    assert [id for part in parts for id, _ in part.entries] == ids[20:]


@pytest.mark.slow
def test_a_cluster_is_saved_and_restored(tmp_path, monkeypatch):
    monkeypatch.setattr(access, "QUIET_S", 0)
    with RedisServer(tmp_path, "cluster-enabled yes", f"cluster-port {free_port()}") as server:
        server.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: b"cluster_state:ok" in server.client.execute_command("CLUSTER", "INFO"))
        server.url = f"redis+cluster://127.0.0.1:{server.port}"
        stopped = Stopped(server, tmp_path)
        stopped.save()
        stopped.redis.xtrim(stopped.node.keys.log, 0)
        stopped.restore()
        assert stopped.dump()["log"] == KEYS["log"]


def test_a_node_never_shares_a_server_that_ends_with_a_command(tmp_path, capsys):
    said = []
    with contextlib.ExitStack() as node:
        with private_server(tmp_path, briefly=True):
            starting = threading.Thread(target=lambda: said.append(node.enter_context(private_server(tmp_path))))
            starting.start()
            wait_until(lambda: said or "Waiting for another" in capsys.readouterr().err)
            assert not said
        starting.join()
        with private_server(tmp_path, briefly=True) as url:
            assert [url] == said
        assert (tmp_path / "redis.sock").exists()


def trading_pair(nodes, **node):
    books, outdoor = nodes.make(node=node), nodes.make("outdoor", ["tent"])
    books.partner(outdoor, commission=0.05, revenue_share=0.125)
    outdoor.partner(books, commission=0.25)
    nodes.start(books, outdoor)
    return books, outdoor


def buy(buyer, seller, count):
    buyer.teach(count, lambda *_: 1, only=[{"node": seller.name}])


@pytest.mark.slow
def test_a_backup_taken_under_traffic_and_trimming_is_of_one_instant(nodes, tmp_path):
    books, outdoor = trading_pair(nodes, checkpoint_every=100, log_length=10)
    books.teach(400, exclude=[{"node": outdoor.name}])
    stop = threading.Event()

    def visit():
        while not stop.is_set():
            buy(books, outdoor, 1)
            buy(outdoor, books, 1)

    visitors = threading.Thread(target=visit)
    visitors.start()
    try:
        succeed("backup", books.path, tmp_path / "backup")
    finally:
        stop.set()
        visitors.join()
    header, *rest = records(tmp_path / "backup")
    log = [entry for r in rest if isinstance(r, backup_file.Entries) and not r.peer for entry in r.entries]
    assert log[0][1][b"after"] != b"0-0"
    sales = [e for _, fields in log if isinstance(e := decode_entry(fields[b"v1"]), Served)]
    assert int(header.marks[outdoor.name.encode()]) == sales[-1].sequence

    books.stop()
    outdoor.stop()
    succeed("restore", books.path, tmp_path / "backup", "--overwrite")
    account = books.start().account(outdoor)
    # Every outcome is in the model and in the ledger, or in neither.
    assert books.status()["learned"] == 400 + account["sold"] + account["bought"]


@pytest.mark.slow
def test_a_restored_node_knows_the_same_and_bills_no_peer_twice(nodes, tmp_path):
    books, outdoor = trading_pair(nodes, redis=None, checkpoint_every=20)
    file = tmp_path / "backup"
    books.ok("PUT", "/v1/items/globe", {"payload": {"title": "Globe"}})
    books.teach(30, exclude=[{"node": outdoor.name}])
    buy(books, outdoor, 4)
    buy(outdoor, books, 3)
    books.settle()
    outdoor.settle()
    unsent = [books.recommend(only=[{"node": outdoor.name}]) for _ in range(3)]
    still_open = unsent.pop()
    outdoor.stop()
    for event in unsent:
        books.feedback(event)
    wait_until(lambda: books.account(outdoor)["answered"] == 3)
    before = observe(books)
    assert "unsent outcomes: 2" in succeed("backup", books.path, file).stdout

    # After the backup its outbox is delivered, its open event is billed, and there is one more sale.
    outdoor.start()
    books.feedback(still_open)
    buy(outdoor, books, 1)
    books.settle()
    outdoor.settle()
    assert "is running" in run("restore", books.path, file, "--overwrite").stderr
    books.stop()
    assert run("ledger", books.path, "--reconcile").returncode == 0
    assert "newer data" in run("restore", books.path, file).stderr
    succeed("restore", books.path, file, "--overwrite")

    assert observe(books.start()) == before
    books.feedback(still_open)  # an app's retry
    books.settle()
    assert outdoor.account(books)["sold"] == 7
    wait_until(lambda: "cannot reach" not in str(outdoor.status()["peers"][books.name]))  # it was away for a while
    buy(books, outdoor, 1)
    buy(outdoor, books, 1)
    books.settle()
    outdoor.settle()
    assert [books.account(outdoor)[name] for name in ("bought", "sold")] == [7, 4]
    assert [outdoor.account(books)[name] for name in ("sold", "bought")] == [8, 5]
    done = run("ledger", books.path, "--reconcile")
    assert done.returncode == 3
    assert "differs: we bought" in done.stderr
    assert "differs: we sold" in done.stderr
