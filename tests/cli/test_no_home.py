"""A user who can write neither to a home nor to the install folder. A file stands in each folder's way, even root's."""

import os
import shutil
import sys

import pytest

from service.errors import SetupError
from service.runtime.cache import cache_folders, own_temporary_folder
from tests.cli.commands import CHECKOUT, run

PACKAGES = ("coopzoom", "learner_core", "loadgen", "service")
NO_TEMPORARY_FOLDER = "import tempfile; tempfile._candidate_tempdir_list = lambda: ['/dev/null']"


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """Returns the folder that is left to write to."""
    install = tmp_path / "install"
    for package in PACKAGES:
        shutil.copytree(CHECKOUT / package, install / package, ignore=shutil.ignore_patterns("__pycache__"))
    for source in list(install.rglob("*.py")):
        source.with_name("__pycache__").touch()
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", os.devnull)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.chdir(install)
    return tmp_path / f"coopzoom-{os.getuid()}"


@pytest.mark.slow
def test_a_node_serves_and_keeps_its_kernels_and_its_redis_in_a_temporary_folder(nodes, homeless):
    node = nodes.make(node={"redis": None}, learning={"algorithm": "dcza"}).start()
    assert node.feedback(node.recommend()).json["status"] == "recorded"
    assert list(homeless.rglob("*.nbi"))
    assert shutil.which("redis-server") or shutil.which("valkey-server") or list(homeless.rglob("redis-server"))


@pytest.mark.slow
def test_the_library_needs_no_cache_at_all(homeless):
    done = run("from learner_core.algorithms import warm_up; warm_up('dcza')", command=[sys.executable, "-c"])
    assert (done.returncode, done.stderr, homeless.exists()) == (0, "", False)


def test_a_command_that_needs_a_temporary_folder_asks_for_one():
    done = run("demo", command=[sys.executable, "-c", f"{NO_TEMPORARY_FOLDER}; import coopzoom.cli as c; c.main()"])
    assert done.returncode == 1
    assert "Set TMPDIR" in done.stderr


@pytest.mark.parametrize("fault", ["open to others", "a link"])
def test_a_temporary_folder_that_others_could_fill_is_never_used(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = own_temporary_folder()
    assert folder in cache_folders()
    if fault == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    else:
        folder.chmod(0o777)
    assert folder not in cache_folders()
    with pytest.raises(SetupError, match="TMPDIR"):
        own_temporary_folder()
