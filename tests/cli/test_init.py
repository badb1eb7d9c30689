import csv
import re

import pytest

from coopzoom.cli.config_text import LIVE, REPLAY
from coopzoom.cli.network import read_network, write_network
from loadgen.markets.catalogue import deal_catalogue
from loadgen.markets.deal import deal
from loadgen.markets.labelled import read_table
from loadgen.markets.mall import mall
from loadgen.markets.shops import shops
from service.config import load_config
from service.errors import InputError
from tests.cli.commands import run
from tests.loadgen.folders import clubs

AWKWARD = ['say "hi"', "back\\slash", "two\nlines", "\x1b[31mred\x7f", "[[items]] # x", "帐篷 🏕", "a\u2028b"]


def test_with_no_table_it_writes_three_shops_with_private_fresh_secrets(tmp_path):
    assert "coopzoom serve" in run("init", tmp_path).stdout
    paths = sorted(tmp_path.iterdir())
    assert [path.name for path in paths] == ["books.toml", "kitchen.toml", "outdoor.toml"]
    assert {path.stat().st_mode & 0o777 for path in paths} == {0o600}
    configs = [load_config(path) for path in paths]
    secret = {(config.node.name, peer.name): peer.secret for config in configs for peer in config.peers}
    assert all(secret[a, b] == secret[b, a] for a, b in secret)
    assert len(set(secret.values())) == 3
    assert configs[0].feedback.silence == "zero"
    assert {config.learning.holdout for config in configs} == {0.05}
    assert configs[0].items[0].payload["title"] == "Graphic novel"


@pytest.mark.parametrize("algorithm", ["dcza-plus", "dcza-rank", "dcza", "clup"])
def test_the_configs_hold_exactly_what_is_simulated_whatever_the_names(tmp_path, algorithm):
    with (tmp_path / "t.csv").open("w", newline="", encoding="utf-8") as file:
        header = [*AWKWARD[:2], "constant", *(f"reward:{id}" for id in AWKWARD)]
        csv.writer(file).writerows([header, *([text, len(text), 5, *range(7)] for text in AWKWARD * 2)])
    market = read_table(tmp_path / "t.csv")
    network = deal(market, algorithm, 0.05)
    write_network(tmp_path, network, market, [1, 2, 3], REPLAY)
    assert [endpoint.setup for endpoint in read_network(tmp_path)] == network
    assert market.items == tuple(sorted(AWKWARD))
    assert network[0].settings.max_reward == 6


def test_every_commented_setting_works_when_uncommented(tmp_path):
    path, *_ = write_network(tmp_path, deal(shops(), "dcza", 0.05), shops(), [1, 2, 3], LIVE)
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()))
    config = load_config(path)
    assert config.node.app_key != config.node.admin_key
    assert (config.items[0].tags, config.peers[0].revenue_share) == (("sale",), 0.1)


def test_it_leaves_an_existing_network_alone(tmp_path):
    (tmp_path / "pyproject.toml").write_text("[project]\n")
    (tmp_path / "mine.toml").write_text('[node]\nname = "mine"\n')
    with pytest.raises(InputError, match=r"already holds 'mine\.toml'\. "):
        write_network(tmp_path, deal(shops(), "dcza", 0.05), shops(), [1, 2, 3], LIVE)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_folder_gives_one_node_with_its_item_features_and_the_next_commands(tmp_path):
    shop, network = clubs(tmp_path / "shop", 30), tmp_path / "network"
    printed = run("init", network, "--from", shop).stdout
    (node,) = (endpoint.setup for endpoint in read_network(network))
    assert (node.settings.algorithm, node.items, node.peers) == ("dcza-rank", (), ())
    assert {f.name: f.kind for f in node.item_features} == {"title": "text", "category": "category", "price": "number"}
    assert f"coopzoom items {network / 'node-1.toml'} {shop / 'items.csv'}" in printed
    assert f"coopzoom replay {shop} --network {network}" in printed


def test_the_malls_configs_hold_exactly_what_is_simulated(tmp_path):
    network = deal_catalogue(catalogue := mall(10), "dcza-rank")
    write_network(tmp_path, network, catalogue, [1, 2, 3], REPLAY)
    assert [endpoint.setup for endpoint in read_network(tmp_path)] == network


@pytest.mark.parametrize("share", ["5", "nan"])
def test_a_holdout_that_is_no_share_is_refused(tmp_path, share):
    done = run("init", tmp_path, "--holdout", share)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "not a share" in done.stderr


def test_bids_the_holdout_and_what_is_shared_reach_the_configs(tmp_path):
    run("init", tmp_path / "lists", "--bids", "--holdout", 0)
    run("init", tmp_path / "mall", "--from", "mall", "--share", "viewed", "--holdout", 0.2)
    holdouts = [{node.setup.settings.holdout for node in read_network(tmp_path / n)} for n in ("lists", "mall")]
    assert holdouts == [{0}, {0.2}]
    lists, shops = ([p for node in read_network(tmp_path / n) for p in node.setup.peers] for n in ("lists", "mall"))
    assert {(peer.bids, peer.max_slots, peer.share_viewed) for peer in lists} == {(True, 1, ())}
    viewed = ("title", "category", "brand", "price")
    assert {(p.bids, p.max_slots, p.commission, p.revenue_share, p.share_viewed) for p in shops} == {
        (True, 10, 0, 0.05, viewed)
    }
