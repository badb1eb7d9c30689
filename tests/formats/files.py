"""A fixture's three files: the node's keys, its backup, and JSON with its config and what it answered."""

import gzip
import json
import tempfile
from pathlib import Path

from tests.cli.commands import run
from tests.formats import keyspace

FOLDER = Path(__file__).parent


def save(fixture, node, client, expected):
    """Stops the node."""
    node.stop()
    fixture.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        done = run("backup", node.path, f"{scratch}/backup")
        assert done.returncode == 0, done.stderr
        _zip(fixture.with_suffix(".backup.gz"), Path(scratch, "backup").read_bytes())
    _zip(fixture.with_suffix(".keys.json.gz"), json.dumps(keyspace.dump(client, node.name)).encode())
    del node.config["node"]["redis"], node.config["node"]["listen"]
    for peer in node.config["peers"]:
        del peer["url"]
    fixture.with_suffix(".json").write_text(json.dumps({"config": node.config} | expected) + "\n")


def expected_of(fixture):
    return json.loads(fixture.with_suffix(".json").read_text())


def keys_of(fixture):
    return json.loads(_unzip(fixture, ".keys.json.gz"))


def backup_of(fixture):
    return _unzip(fixture, ".backup.gz")


def restore(fixture, node):
    (file := node.path.with_suffix(".backup")).write_bytes(backup_of(fixture))
    done = run("restore", node.write(), file)
    assert done.returncode == 0, done.stderr


def _zip(path, data):
    path.write_bytes(gzip.compress(data, mtime=0))


def _unzip(fixture, suffix):
    return gzip.decompress(fixture.with_suffix(suffix).read_bytes())
