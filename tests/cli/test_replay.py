import asyncio
import json
import re
from dataclasses import replace
from decimal import Decimal

import pytest

from coopzoom.cli.config_text import Purpose
from coopzoom.cli.network import read_network, write_network
from coopzoom.cli.terminal import Terminal
from loadgen.markets.deal import deal
from loadgen.markets.labelled import read_table
from loadgen.traffic.replay import replay
from loadgen.traffic.sandbox import Sandbox, free_port
from service.errors import InputError
from tests.cli.commands import run

ROWS = 300


@pytest.fixture(scope="module")
def network():
    """Two nodes with keys, that take silence for 0 after a short window."""
    sandbox = Sandbox()
    try:
        table = sandbox.folder / "table.csv"
        table.write_text("colour,label\n" + "red,rose\nblue,iris\nblue,iris\n" * (ROWS // 3))
        market = read_table(table)
        setups, ports = deal(market, "dcza-plus", 0.05), [free_port(), free_port()]
        for path in write_network(sandbox.folder, setups, market, ports, Purpose("zero", "", 5, 2000)):
            path.write_text(re.sub(r"# (\w+_key)", r"\1", path.read_text()))
            sandbox.start(path.stem)
        yield table, sandbox.folder
    finally:
        sandbox.close()


def play(table, endpoints, ready_s=120):
    return asyncio.run(replay(read_table(table), endpoints, Terminal(), ready_s))


@pytest.mark.slow
def test_it_waits_for_silence_to_be_booked_and_says_what_that_mode_means(network):
    table, folder = network
    done = run("replay", table, "--network", folder, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["rows"], result["errors"]) == (0, ROWS, 0)
    assert 'silence = "zero"' in done.stderr
    one, two = result["commissions"].values()
    assert (one["paid"], one["earned"]) == (two["earned"], two["paid"])
    assert Decimal(one["paid"]) + Decimal(two["paid"]) == round(result["forwarded_share"] * ROWS) * Decimal("0.05") > 0


@pytest.mark.slow
def test_refused_requests_are_counted_with_their_cause(network):
    table, folder = network
    one, two = read_network(folder)
    result = play(table, [one, replace(two, app_key="wrong")])
    ((cause, count),) = result.errors.items()
    assert "node-2: /v1/recommend answered 401" in cause
    assert count == ROWS / 2


def test_it_gives_up_when_every_request_fails(network):
    table, folder = network
    with pytest.raises(InputError, match="failures in a row"):
        play(table, [replace(endpoint, app_key="wrong") for endpoint in read_network(folder)])


def test_another_node_at_the_address_is_refused(network):
    table, folder = network
    one, two = read_network(folder)
    with pytest.raises(InputError, match="runs 'node-2'"):
        play(table, [replace(two, setup=one.setup), two])


def test_a_node_that_is_not_running_is_named(network):
    table, folder = network
    one, two = read_network(folder)
    with pytest.raises(InputError, match=r"node-1: no connection.*coopzoom serve"):
        play(table, [replace(one, url=f"http://127.0.0.1:{free_port()}"), two], ready_s=0)
