import socket
import sys

from tests.cli.commands import CHECKOUT, run
from tests.processes import claim_port, free_port


def test_a_port_that_one_process_was_given_goes_to_no_other():
    claim = f"from tests.processes import claim_port; print(claim_port({free_port()}))"
    assert run(claim, command=[sys.executable, "-c"], cwd=CHECKOUT).stdout == "False\n"


def test_a_port_that_is_in_use_is_passed_over():
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert not claim_port(server.getsockname()[1])
