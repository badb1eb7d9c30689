import csv
import datetime
import gzip
import json
from decimal import Decimal

import pyarrow.parquet
import pytest

from service.errors import InputError, SetupError
from service.ops.transfer import writers
from service.store.log import Log
from tests.cli.commands import run
from tests.cli.logs import export, import_log, model_of, outcomes, read_csv, visits, write_csv
from tests.formats.make import sell
from tests.processes import FEATURES
from tests.service.peers.partner import Partner

FORMULAS = [
    "=1+1",
    "+1",
    "-1",
    "@sum(a1)",
    "\t=1",
    "\r=1",
    " =1",
    "\n=1",
    "＝1",
    '=hyperlink("a","b")',
    "a;=1",
    "a\t=1",
]
TEXTS = [*FORMULAS, "'=1", "''", "'", "NA", "null", "007", "1.50", "1,5", "a,b", 'say "hi"', "two\nlines", "a\r\nb"]
TEXTS += [" padded ", " ", "e\u0301", "é", "\ufeffmark", "nul\0", "日本語", "item", "true", "a\n" + "," * 40, "\x1a"]
TEXTS += ["1.0", "a\u00a0b", "a  b", "4.1E+12", '="007"', '"a', 'b"', "a" + "\t" * 30 + "\nb"]
NAMES = ["item", "Reward", "propensity", "meta:slot", "feature:x", "label", "reward:a", "=cmd", " wide ", "wide", "AGE"]


@pytest.fixture(scope="module")
def shop(module_nodes):
    """A running node that has bought, sold and shown a slate, with awkward text in every place."""
    features = [*FEATURES, *({"name": name, "kind": "category"} for name in NAMES)]
    node = module_nodes.make(items=[{"id": "atlas", "cost": 0.25}, *TEXTS], features=features)
    with Partner() as partner:
        node.partner(partner, commission=0.05, revenue_share=0.125, bids=True)
        bid = {"id": "tent", "best_guess": True, "estimate": 0.5, "upper_bound": 0.75, "memo": "its own"}
        partner.on_call = lambda handler: handler.reply(bid)
        node.start()
        for n, text in enumerate(TEXTS):
            context = {"age": -n / 7, "device": {"NA": "İ" * 256}.get(text, text)} | dict.fromkeys(
                NAMES[n % len(NAMES) :], text.strip("'")
            )
            node.feedback(node.recommend(context, only=[text], event_id=text), reward=n % 2)
        slate = node.recommend({"age": 3}, count=2, only=["atlas", {"node": partner.name}], event_id="slate")
        for slot in (0, 1):
            node.feedback(slate, slot=slot, reward=0.3)
        sell(partner, node, range(1, 4))
        node.settle()
        node.slate, node.peer = slate, partner
        yield node


def test_rows_have_the_probabilities_and_amounts_that_the_node_gave_and_booked(shop, tmp_path):
    done = run("export", shop.path, tmp_path / "log.csv")
    assert f"Exported {len(TEXTS) + 5} rows" in done.stdout
    assert "whole life" in done.stdout
    assert (tmp_path / "log.csv").stat().st_mode & 0o777 == 0o600
    rows, account = read_csv(tmp_path / "log.csv"), shop.account(shop.peer)
    slate = [row for row in rows if row["meta:event_id"] == "slate"]
    for slot, (row, item) in enumerate(zip(slate, shop.slate["items"], strict=True)):
        assert (row["item"], float(row["propensity"])) == (item["id"], item["probability"])
        assert (row["meta:slot"], row["meta:phase"], row["reward"]) == (str(slot), item["phase"], "0.3")
        terms = [row[f"meta:{name}"] for name in ("peer", "cost", "commission", "revenue_share", "amount")]
        bought = ["partner", "", "0.05", "0.125", account["payable"]]
        assert terms == (["", "0.25", "", "", ""] if item["id"] == "atlas" else bought)
    assert {(row["meta:is_bid"], row["meta:upper_bound"]) for row in slate} == {("", ""), ("true", "0.75")}
    assert list(json.loads(slate[0]["meta:bids"])) == ["partner"]
    sold = [row for row in rows if row["meta:caller"]]
    assert [(row["reward"], row["propensity"]) for row in sold] == [("1.0", ""), ("0.0", ""), ("", "")]
    assert sum(Decimal(row["meta:amount"]) for row in sold) == Decimal(account["receivable"])
    now = datetime.datetime.now(datetime.UTC)
    assert all(abs(now - datetime.datetime.fromisoformat(row["meta:time"])).total_seconds() < 3600 for row in rows)


def test_typed_formats_keep_amounts_exact(shop, tmp_path):
    lines = gzip.decompress(export(shop, tmp_path / "log.jsonl.gz").read_bytes()).splitlines()
    assert json.loads(lines[-1])["meta:amount"] == "1.250001"
    table = pyarrow.parquet.read_table(export(shop, tmp_path / "log.parquet"))
    assert table["meta:amount"][-1].as_py() == Decimal("1.250001")
    assert table.num_rows == len(lines)


@pytest.mark.parametrize(("name", "separator"), [("log.csv", ","), ("log.tsv", "\t")])
def test_no_cell_runs_as_a_formula(shop, tmp_path, name, separator):
    with export(shop, tmp_path / name).open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file, delimiter=separator)
    texts = header + [cell for row in rows for column, cell in zip(header, row, strict=True) if column != "age"]
    assert [text for text in texts if text.lstrip().startswith(tuple("=+-@＝")) or text.startswith(("\t", "\r"))] == []
    assert {"'=1+1", "'@sum(a1)"} <= set(texts)


@pytest.mark.parametrize("name", ["a.csv", "a.CSV.GZ", "a.tsv", "a.jsonl", "a.parquet", "a.parquet.gz"])
def test_every_text_survives_export_then_import(shop, nodes, tmp_path, name):
    copy = nodes.make(**{section: shop.config[section] for section in ("items", "features", "peers")})
    tally = import_log(copy, export(shop, tmp_path / name))
    assert (tally.added, tally.unrewarded) == (len(TEXTS) + 4, 1)
    assert outcomes(nodes.redis, copy) == outcomes(nodes.redis, shop)

    again = nodes.make("again", **{section: shop.config[section] for section in ("items", "features", "peers")})
    import_log(again, export(copy, tmp_path / f"again-{name}"))
    assert outcomes(nodes.redis, again) == outcomes(nodes.redis, shop)


def test_a_node_learns_nothing_from_its_own_export(shop, tmp_path):
    assert import_log(shop, export(shop, tmp_path / "log.csv")).added == 0


def test_a_failed_export_leaves_the_old_file_and_nothing_else(shop, tmp_path, monkeypatch):
    def full_disk(file, columns, rows):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(writers._WRITERS, ".csv", full_disk)
    (tmp_path / "log.csv").write_text("old")
    with pytest.raises(SetupError, match="cannot write it: No space left"):
        export(shop, tmp_path / "log.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("log.csv", "old")]


def test_a_bad_name_or_an_unknown_node_is_refused(shop, nodes, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    for name, cause in [("a.xlsx", "End it in .csv"), ("folder.csv", "is a folder"), ("no/a.csv", "No such file")]:
        with pytest.raises((InputError, SetupError), match=cause):
            export(shop, tmp_path / name)
    with pytest.raises(SetupError, match="holds nothing of the node"):
        export(nodes.make(), tmp_path / "a.csv")
    assert not (tmp_path / "a.csv").exists()


def test_a_trimmed_log_says_what_share_it_holds(nodes, tmp_path, capsys):
    node = nodes.make(node={"checkpoint_every": 400, "log_length": 1000})
    import_log(node, write_csv(tmp_path / "in.csv", visits(3999)))
    held = len(read_csv(export(node, tmp_path / "out.csv")))
    assert model_of(node).memory.entries == 4000 > held
    assert f"only the node's last {held:,} entries of its 4,000 ({held // 40}%)" in capsys.readouterr().out


def test_a_trim_during_an_export_leaves_no_gap(nodes, tmp_path, monkeypatch, capsys):
    node, rows, read = nodes.make(), visits(2000), Log.read
    import_log(node, write_csv(tmp_path / "in.csv", rows))

    async def read_then_trim(*arguments):
        records = await read(*arguments)
        nodes.redis.xtrim(node.keys.log, 900, approximate=False)
        return records

    monkeypatch.setattr(Log, "read", read_then_trim)
    exported = read_csv(export(node, tmp_path / "out.csv"))
    assert [float(row["age"]) for row in exported] == [row["age"] for row in rows[-900:]]
    assert "only the node's last 900 entries, since" in capsys.readouterr().out


def test_a_feature_that_changed_its_kind_or_left_the_config_is_still_exported(nodes, tmp_path):
    node = nodes.make()
    import_log(node, write_csv(tmp_path / "old.csv", visits(1)))
    node.config["features"] = [{"name": "age", "kind": "category"}]
    import_log(node, write_csv(tmp_path / "new.csv", [{"age": "young", "item": "atlas", "reward": 1}]))
    table = pyarrow.parquet.read_table(export(node, tmp_path / "out.parquet"), columns=["age", "device"])
    assert table.to_pydict() == {"age": ["0.0", "young"], "device": ["mobile", None]}
