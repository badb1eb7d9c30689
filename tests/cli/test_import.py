import asyncio
import json
import signal
import subprocess
import threading

import pyarrow as pa
import pyarrow.parquet
import pytest

from learner_core.algorithms import ALGORITHMS, inspect
from learner_core.context import category
from learner_core.setup import Candidates, Item
from loadgen.markets import MARKETS
from service.config import load_config
from service.errors import InputError, SetupError
from service.ops.backup import restore as restoring
from service.ops.backup.save import save
from service.ops.transfer.high_water import HighWaterMarks
from service.store import access
from service.store.redis.connection import Unavailable
from tests.cli.commands import COOPZOOM, run
from tests.cli.logs import estimates, export, import_log, model_of, outcomes, visits, write_csv
from tests.formats import keyspace
from tests.formats.make import sell
from tests.processes import wait_until
from tests.servers import RedisServer
from tests.service.peers.partner import Partner
from tests.service.stored import nodes_on

PRACTICAL = {"explore_scale": 0.01, "split_scale": 4, "horizon": 10_000, "seed": 1}


def ages(nodes, node):
    return [outcome.shown.context["age"] for outcome in outcomes(nodes.redis, node)]


def ages_of(rows):
    return [row["age"] for row in rows]


def interrupt(node, path, monkeypatch, batches):
    """Redis takes the last batch, and its reply is lost."""
    append, calls = HighWaterMarks.append, iter(range(1, batches + 1))

    async def failing(*arguments):
        reply = await append(*arguments)
        if next(calls) == batches:
            raise Unavailable("no answer", maybe_done=True)
        return reply

    with monkeypatch.context() as patch, pytest.raises(SetupError, match="no answer"):
        patch.setattr(HighWaterMarks, "append", failing)
        import_log(node, path)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_new_node_learns_a_file_once(nodes, tmp_path, algorithm):
    node = nodes.make(learning={"algorithm": algorithm} | PRACTICAL)
    path = write_csv(tmp_path / "log.csv", visits(1000))
    assert [import_log(node, path).added for _ in range(2)] == [1000, 0]
    model, both = model_of(node), Candidates.of([Item("atlas"), Item("novel")])
    assert model.memory.learned == 1000
    young_atlas, young_novel = inspect(model.learner).explain({"age": 20.0, "device": "mobile"}, both)
    old_atlas, old_novel = inspect(model.learner).explain({"age": 80.0, "device": "desktop"}, both)
    assert young_atlas.mean > young_novel.mean + 0.3
    assert old_novel.mean > old_atlas.mean + 0.3


def test_another_algorithm_relearns_imported_rows(nodes, tmp_path):
    first, second = (write_csv(tmp_path / f"{n}.csv", visits(300, start=n)) for n in (0, 300))
    changed, direct = nodes.make(), nodes.make("direct", learning={"algorithm": "dcza"})
    import_log(changed, first)
    changed.config["learning"] = {"algorithm": "dcza"}
    import_log(changed, second)
    import_log(direct, write_csv(tmp_path / "both.csv", visits(600)))
    assert estimates(changed) == estimates(direct)


def test_the_same_rows_in_another_format_count_once(nodes, tmp_path):
    node, rows = nodes.make(), visits(500)
    import_log(node, write_csv(tmp_path / "log.csv", rows))
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), tmp_path / "log.parquet")
    (tmp_path / "log.jsonl").write_text("".join(json.dumps(dict(reversed(row.items()))) + "\n" for row in rows))
    assert [import_log(node, tmp_path / name).added for name in ("log.parquet", "log.jsonl")] == [0, 0]


def test_files_that_differ_in_one_context_or_in_the_reward_column_both_count(nodes, tmp_path):
    node, rows = nodes.make(), [row | {"bought": 1, "meta:event_id": n} for n, row in enumerate(visits(20))]
    import_log(node, write_csv(tmp_path / "a.csv", rows))
    rows[0]["age"] = 99
    assert import_log(node, write_csv(tmp_path / "b.csv", rows)).added == 20
    assert import_log(node, tmp_path / "b.csv", reward="bought", ignore=["reward"]).added == 20


def test_a_file_counts_once_after_the_features_changed(nodes, tmp_path):
    node, path = nodes.make(), write_csv(tmp_path / "log.csv", visits(50))
    import_log(node, path)
    node.config["features"] = node.config["features"][:1]
    assert import_log(node, path).added == 0


def test_an_interrupted_import_goes_on_even_from_a_file_that_grew(nodes, tmp_path, monkeypatch):
    node, rows = nodes.make(), visits(1700)
    short, long = write_csv(tmp_path / "short.csv", rows[:900]), write_csv(tmp_path / "long.csv", rows)
    interrupt(node, short, monkeypatch, batches=1)
    interrupt(node, long, monkeypatch, batches=4)
    assert [import_log(node, path).added for path in (short, long, long, short)] == [0, 400, 0, 0]
    other = visits(100, start=5000)
    assert import_log(node, write_csv(tmp_path / "branch.csv", rows[:900] + other)).added == 100
    assert ages(nodes, node) == ages_of(rows + other)


def timed(rows, start=0):
    return [row | {"timestamp": 1_735_689_600 + start + 2 * n} for n, row in enumerate(rows)]


def test_rows_are_learned_in_order_of_time_also_after_an_interruption(nodes, tmp_path, monkeypatch):
    node, rows = nodes.make(), timed(visits(1100))
    path = write_csv(tmp_path / "log.csv", rows[::-1])
    interrupt(node, path, monkeypatch, batches=1)
    assert [import_log(node, path).added for _ in range(2)] == [700, 0]
    assert ages(nodes, node) == ages_of(rows)


def test_late_rows_at_the_end_of_a_grown_file_count_once(nodes, tmp_path):
    node, rows, late = nodes.make(), timed(visits(30)), timed(visits(10, start=30), start=1)
    import_log(node, write_csv(tmp_path / "log.csv", rows[::-1]))
    assert import_log(node, write_csv(tmp_path / "log.csv", rows[::-1] + late[::-1])).added == 10
    assert ages(nodes, node) == ages_of(rows + late)


def test_a_category_saved_as_a_float_is_learned_as_an_app_sends_it(nodes, tmp_path):
    node = nodes.make()
    import_log(node, write_csv(tmp_path / "log.csv", [row | {"device": 2.0} for row in visits(5)]))
    assert {outcome.shown.context["device"] for outcome in outcomes(nodes.redis, node)} == {category(2)}


def test_two_imports_at_once_count_once(nodes, tmp_path, monkeypatch):
    node, rows, added = nodes.make(), visits(2000), []
    path, append, together = (
        write_csv(tmp_path / "log.csv", rows),
        HighWaterMarks.append,
        threading.Barrier(2, timeout=60),
    )
    config = node.write()
    monkeypatch.setattr(node, "write", lambda: config)

    async def in_step(*arguments):
        together.wait()
        return await append(*arguments)

    monkeypatch.setattr(HighWaterMarks, "append", in_step)
    threads = [threading.Thread(target=lambda: added.append(import_log(node, path).added)) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (len(added), sum(added)) == (2, 2000)
    assert ages(nodes, node) == ages_of(rows)


def test_a_backup_knows_how_far_an_import_got(nodes, tmp_path, monkeypatch):
    monkeypatch.setattr(access, "QUIET_S", 0)
    node, rows = nodes.make(), visits(1000)
    path, section = write_csv(tmp_path / "log.csv", rows), load_config(node.write()).node
    interrupt(node, path, monkeypatch, batches=1)
    asyncio.run(save(section, tmp_path / "backup"))
    assert import_log(node, path).added == 600
    asyncio.run(restoring.restore(section, tmp_path / "backup", overwrite=True))
    assert import_log(node, path).added == 600
    assert ages(nodes, node) == ages_of(rows)


def test_rows_that_redis_lost_are_noticed(nodes, tmp_path, monkeypatch):
    node, append = nodes.make(), HighWaterMarks.append

    async def forgotten(*arguments):
        nodes.redis.delete(node.keys.marks)
        return await append(*arguments)

    monkeypatch.setattr(HighWaterMarks, "append", forgotten)
    with pytest.raises(SetupError, match="Redis lost rows"):
        import_log(node, write_csv(tmp_path / "log.csv", visits(500)))


def test_overlapping_rows_with_ids_and_times_count_once(nodes, tmp_path):
    node = nodes.make()
    rows = [row | {"meta:event_id": n, "meta:time": "2026-01-01 10:00"} for n, row in enumerate(visits(30))]
    import_log(node, write_csv(tmp_path / "monday.csv", rows[:20]))
    assert import_log(node, write_csv(tmp_path / "tuesday.csv", rows[10:])).added == 10
    assert ages(nodes, node) == ages_of(rows)


def test_a_file_whose_rows_were_all_known_still_counts_once_after_a_trim(nodes, tmp_path):
    node = nodes.make(node={"checkpoint_every": 100, "log_length": 100})
    rows = [row | {"meta:event_id": n, "meta:time": "2026-01-01"} for n, row in enumerate(visits(30))]
    import_log(node, write_csv(tmp_path / "all.csv", rows))
    assert import_log(node, write_csv(tmp_path / "some.csv", rows[10:])).added == 0
    import_log(node, write_csv(tmp_path / "later.csv", visits(2000, start=30)))
    assert rows[-1]["age"] not in ages(nodes, node)
    assert import_log(node, tmp_path / "some.csv").added == 0


def test_what_the_config_lacks_is_named_and_its_rows_can_follow(nodes, tmp_path, capsys):
    node = nodes.make()
    rows = [row | {"weather": "wet", "meta:peer": ""} for row in visits(90, ("atlas", "novel", "globe"))]
    rows += [rows[0] | {"meta:peer": "outdoor"}, rows[0] | {"reward": ""}, rows[0] | {"reward": 7}]
    path = write_csv(tmp_path / "log.csv", [{k: v for k, v in row.items() if k != "device"} for row in rows])
    assert import_log(node, path, dry_run=True) == (93, 61, 1, 31)
    assert keyspace.dump(nodes.redis, node.name) == {}
    said = capsys.readouterr().err
    assert all(name in said for name in ("'globe'", "'outdoor'", "'weather'", "'device'", "max_reward")), said
    assert import_log(node, path) == (93, 61, 1, 31)
    node.config["items"].append({"id": "globe"})
    assert import_log(node, path) == (93, 30, 1, 1)
    assert [outcome.shown.item for outcome in outcomes(nodes.redis, node)[61:]] == ["globe"] * 30


BAD_CELLS = [("reward", "lots"), ("reward", -1), ("age", "old"), ("item", ""), ("meta:slot", -1), ("meta:slot", 0.5)]
BAD_CELLS += [("meta:phase", "beta"), ("meta:estimate", "inf"), ("meta:scope", 10**30), ("meta:answers", "[")]
BAD_CELLS += [("meta:answers", json.dumps({"a": 10**30})), ("meta:best_guess", "maybe"), ("meta:exact", "{")]
BAD_CELLS += [("meta:exact", '{"context": {"age": "old"}}'), ("meta:event_id", "x" * 600)]


@pytest.mark.parametrize(("column", "text"), BAD_CELLS, ids=lambda value: str(value)[:16])
def test_a_bad_row_stops_it_before_anything_is_written(nodes, tmp_path, column, text):
    node, rows = nodes.make(), [{column: ""} | row for row in visits(1200)]
    rows[-1][column] = text
    with pytest.raises(InputError, match=f"row 1,?201.*{column}"):
        import_log(node, write_csv(tmp_path / "log.csv", rows))
    assert keyspace.dump(nodes.redis, node.name) == {}


def test_a_file_with_nothing_to_learn_is_refused(nodes, tmp_path):
    node = nodes.make()
    with pytest.raises(InputError, match="none of the file's items"):
        import_log(node, write_csv(tmp_path / "log.csv", visits(9, ["globe"])))
    with pytest.raises(InputError, match="reward"):
        import_log(node, write_csv(tmp_path / "log.csv", [row | {"reward": ""} for row in visits(9)]))
    assert keyspace.dump(nodes.redis, node.name) == {}


@pytest.mark.slow
def test_a_long_file_leaves_a_short_log_and_a_fresh_checkpoint(nodes, tmp_path, capsys):
    node = nodes.make(node={"checkpoint_every": 500, "log_length": 1000})
    nodes.redis.set(node.keys.checkpointing, 1, px=1500)  # a killed process held the lease
    import_log(node, write_csv(tmp_path / "log.csv", visits(8000)))
    assert "log keeps only about the last 1,000" in capsys.readouterr().err
    assert nodes.redis.xlen(node.keys.log) < 3500
    assert json.loads(nodes.redis.lindex(node.keys.checkpoints, 0))["entries"] > 6500
    assert model_of(node).memory.learned == 8000


def test_an_import_that_would_fill_redis_is_refused(tmp_path):
    with nodes_on(RedisServer(tmp_path), tmp_path) as nodes:
        node, path = nodes.make(), write_csv(tmp_path / "log.csv", visits(10_000))
        nodes.redis.config_set("maxmemory", int((nodes.redis.info()["used_memory"] + 400_000) / 0.9))
        with pytest.raises(SetupError, match="maxmemory"):
            import_log(node, path)
        assert nodes.redis.dbsize() == 0


@pytest.mark.slow
def test_a_killed_import_into_a_private_server_goes_on(nodes, tmp_path):
    node = nodes.make(node={"redis": None, "checkpoint_every": 2000})
    path = write_csv(tmp_path / "log.csv", visits(30_000))
    with subprocess.Popen([*COOPZOOM, "import", node.write(), path], stderr=subprocess.DEVNULL) as process:
        # Not "*.aof": Redis starts with a temporary file of that ending, which is gone in a moment.
        wait_until(lambda: sum(file.stat().st_size for file in tmp_path.rglob("appendonly*.aof")) > 200_000, 120)
        process.send_signal(signal.SIGKILL)
    done = run("import", node.path, path)
    assert "Learned before" in done.stdout, done.stderr
    assert node.start().status()["learned"] == 30_000


@pytest.mark.slow
def test_a_running_node_learns_an_export_and_books_nothing(nodes, tmp_path):
    """Under the paper's algorithm, whose counters also need the scopes and the peers' answers."""
    learning = {"algorithm": "dcza", "explore_scale": 0.3, "split_scale": 4}
    old, new = nodes.make("old", learning=learning), nodes.make("new", learning=learning)
    with Partner() as partner, Partner() as idle:
        old.partner(partner, commission=0.05)
        new.partner(idle, commission=0.05)
        partner.on_other = lambda handler: handler.reply({"applied": 0, "count": 1})
        nodes.start(old, new)
        old.teach(150)
        sell(partner, old, range(1, 7))
        old.settle()
        assert any(outcome.shown.answers for outcome in outcomes(nodes.redis, old))
        assert old.account(partner)["bought"]

        path, ledger = export(old, tmp_path / "log.parquet"), new.account(idle)
        new.config["items"].append({"id": "globe"})
        with pytest.raises(SetupError, match="running with other features, items"):
            import_log(new, path)
        new.config["items"].pop()
        assert run("import", new.write(), path).stdout.startswith("Imported 154 of 156 rows")
        wait_until(lambda: new.status()["learned"] == 154)
        assert new.ok("GET", "/v1/cells") == old.ok("GET", "/v1/cells")
        assert (new.account(idle), new.status()["unsent"], idle.received) == (ledger, 0, [])
        assert not new.metric("outcomes_total")


def play(node, market, rows):
    """The mean of the true click rates of what the node showed, which spares the comparison the luck of the clicks."""
    contexts, shown = list(market.contexts()), []
    for row in rows:
        event = node.recommend(contexts[row])
        shown.append(market.items.index(event["items"][0]["id"]))
        assert node.feedback(event, reward=float(market.rewards.drawn(row, shown[-1]))).status == 200
    return float(market.rewards.mean[rows, shown].mean())


@pytest.mark.slow
def test_a_warmed_node_earns_what_the_exporting_node_does_and_a_cold_one_does_not(nodes, tmp_path):
    market = MARKETS["bumps2"](6000, None, 1)
    features = [{"name": feature.name, "kind": "number", "min": 0, "max": 1} for feature in market.features]
    old, warm, cold = (
        nodes.make(name, market.items, features=features, learning={"seed": seed})
        for seed, name in enumerate(("old", "warm", "cold"))
    )
    play(old.start(), market, range(4000))
    assert run("export", old.path, tmp_path / "log.csv.gz").returncode == 0
    assert run("import", warm.write(), tmp_path / "log.csv.gz").returncode == 0
    nodes.start(warm, cold)
    earned, warm_earned, cold_earned = (play(node, market, range(4000, 6000)) for node in (old, warm, cold))
    print(f"exporting {earned:.4f}, warm {warm_earned / earned:.1%}, cold {cold_earned / earned:.1%}")
    assert cold_earned < 0.95 * earned <= warm_earned
