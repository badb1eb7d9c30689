"""Follows the README and the getting-started page in a copy of the checkout. `pages.py` says how far each step goes.

The copy's environment borrows this one's libraries, so only the project is installed, for which pip needs an index.
tests/cli/test_install.py installs from nothing.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sysconfig
import venv

import pytest

from tests.cli.commands import CHECKOUT, PATIENCE_S
from tests.deploy.tools import need
from tests.docs.pages import Unknown, script_of
from tests.processes import free_port

README, GETTING_STARTED = CHECKOUT / "README.md", CHECKOUT / "docs" / "getting-started.md"


def borrowing_environment(folder):
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder


@pytest.fixture(scope="module")
def follow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    unwanted = shutil.ignore_patterns(".git", ".venv", ".*_cache", ".hypothesis", "data")
    checkout = shutil.copytree(CHECKOUT, folder / "checkout", ignore=unwanted)
    borrowing_environment(checkout / ".venv")
    elsewhere = borrowing_environment(folder / "elsewhere")
    variables = os.environ | {"ELSEWHERE": str(elsewhere), "TMPDIR": str(folder)}

    def follow(page):
        script = script_of(page).replace("8001", str(free_port())).replace("8002", str(free_port()))
        with (folder / "said").open("w") as said, (folder / "trace").open("w") as trace:
            streams = {"stdin": subprocess.DEVNULL, "stdout": said, "stderr": trace}
            shell = subprocess.Popen(["bash", "-c", script], cwd=checkout, env=variables, process_group=0, **streams)
        try:
            status = shell.wait(PATIENCE_S)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        said, trace = (folder / "said").read_text(), (folder / "trace").read_text()
        assert status == 0, said + trace
        assert "Traceback" not in trace
        return said

    return follow


@pytest.mark.slow
def test_getting_started_works_from_top_to_bottom(follow):
    said = follow(GETTING_STARTED.read_text("utf-8"))
    assert said.count('"status":"recorded"') == 2, said
    for expected in ('"recorded":1', '"reasons":[', "best sellers", '"node":"outdoor"', '"payable":"0.050000"'):
        assert expected in said
    assert '"id":"rome"' not in said, "it is out of stock"
    assert all(f"slot {slot}: " in said for slot in (0, 1))
    assert '"detail"' not in said


@pytest.mark.slow
def test_the_readme_works_from_top_to_bottom(follow):
    need("docker-compose")
    said = follow(README.read_text("utf-8"))
    for expected in ('"status":"recorded"', "after costs and commissions", "tests/docs/test_pages.py", "grafana"):
        assert expected in said
    assert '"detail"' not in said


@pytest.mark.parametrize("step", ["coopzoom absent", "cd absent && cd ."])
def test_a_step_that_fails_fails_the_page(follow, step):
    with pytest.raises(AssertionError, match="absent"):
        follow(f"```sh\n{step}\ncd .\n```")


@pytest.mark.parametrize("page", [README, GETTING_STARTED], ids=lambda page: page.name)
def test_every_block_and_command_has_a_way_to_run(page):
    assert "scripts/" in script_of(page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page",
    [
        "```yaml\na: 1\n```",
        "```\ncoopzoom demo\n```",
        "Run:\n\n    coopzoom demo\n",
        "- In a list:\n\n  ~~~js\n  1\n  ~~~",
        "<pre>coopzoom demo</pre>",
        "```toml\nname = 'of no file'\n```",
        "```sh\nhelm install books\n```",
        "Then run `make all`.",
    ],
)
def test_what_cannot_be_run_is_an_error(page):
    with pytest.raises(Unknown):
        script_of(page)
