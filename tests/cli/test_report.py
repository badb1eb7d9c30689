import sys
from collections import Counter

import pytest

from tests.cli.commands import report, run
from tests.cli.logs import export, import_log, outcomes, read_csv
from tests.processes import wait_until

pytestmark = pytest.mark.slow


def test_the_command_and_every_replica_agree_across_trims_and_restarts(nodes):
    books = nodes.make(node={"checkpoint_every": 100, "log_length": 100}, learning={"holdout": 0.5, "seed": 1})
    outdoor = nodes.make("outdoor", ["tent"])
    books.partner(outdoor, commission=0.25)
    nodes.start(books, outdoor)
    books.teach(930, reward=lambda item, context: item["id"] == "tent")
    books.settle()
    wait_until(lambda: nodes.redis.xlen(books.keys.log) < 600)

    found, account = books.ok("GET", "/v1/report"), books.account(outdoor)
    peer = found["peers"][outdoor.name]
    assert found["gain"]["verdict"] == peer["added"]["verdict"] == "gain"
    assert found["gain"]["baseline"]["items"] == books.metric("decisions_total", phase="holdout")
    assert found["own"]["items"] + peer["booked"]["items"] == 930
    assert peer["added"]["each"]["estimate"] == pytest.approx(0.75)
    assert (peer["booked"]["items"], peer["booked"]["paid"]) == (account["bought"], float(account["payable"]))
    sold = outdoor.ok("GET", "/v1/report")["peers"][books.name]
    assert (sold["sold"], sold["earned"]) == (account["bought"], float(account["payable"]))
    assert report("report", books.path) == found

    books.stop()
    done = run("report", books.path, command=[sys.executable, "-X", "importtime", "-m", "coopzoom"])
    assert "numba" not in done.stderr
    assert f"What {outdoor.name} added, after commission" in done.stdout
    assert "+0.750 (95% interval +0.7" in done.stdout
    assert nodes.replica(books).start().ok("GET", "/v1/report") == found

    nodes.redis.delete(books.keys.checkpoints)
    done = run("report", books.path)
    assert done.returncode == 1
    assert "gap that no checkpoint covers" in done.stderr


def test_it_says_what_to_do_until_there_is_enough(nodes):
    node = nodes.make(node={"redis": None})
    done = run("report", node.write())
    assert done.returncode == 1
    assert "start the node once" in done.stderr

    node.start().teach(10)
    assert "Set holdout = 0.05 under [learning]" in run("report", node.path).stdout
    node.stop()
    node.config["learning"] = {"holdout": 0.1}
    node.start().teach(10)
    node.stop()
    said = run("report", node.path).stdout
    assert "Too little data" in said
    assert "10 of 20 items were shown while holdout was 0 or 1" in said
    assert "95%" not in said


def test_pages_of_dcza_rank_reach_both_comparisons_an_export_and_an_import(nodes, tmp_path):
    items, learning = ("atlas", "novel", "poems"), {"algorithm": "dcza-rank", "holdout": 0.5, "seed": 1}
    node = nodes.make(items=items, learning=learning).start()
    phases = Counter()
    for _ in range(40):
        event = node.recommend(count=2)
        phases.update(item["phase"] for item in event["items"])
        assert node.feedback(event, rewards=[1, 0]).json["status"] == "recorded"
    found = node.ok("GET", "/v1/report")
    assert found["gain"]["baseline"]["items"] == phases["holdout"] > 0
    assert found["solo"]["baseline"]["items"] == phases["solo"] > 0
    assert found["gain"]["chosen"]["items"] == 80 - phases["holdout"] - phases["solo"]

    path = export(node, tmp_path / "log.csv")
    assert Counter(row["meta:phase"] for row in read_csv(path)) == phases
    assert import_log(node, path).added == 0
    copy = nodes.make("copy", items)
    assert import_log(copy, path).added == 80
    assert Counter(outcome.shown.phase for outcome in outcomes(nodes.redis, copy)) == phases


def test_a_placement_and_a_span_give_the_same_over_http_and_with_the_node_stopped(nodes):
    placements = [{"name": "home"}, {"name": "email"}]
    limits = {"checkpoint_every": 10, "log_length": 100}
    node = nodes.make(node=limits, learning={"algorithm": "dcza"}, placements=placements).start()
    node.teach(5, reward=lambda *_: 1, placement="email")
    node.teach(300, placement="home")
    node.settle()
    wait_until(lambda: nodes.redis.xlen(node.keys.log) < 300)
    first = node.ok("GET", "/v1/report")["days"][0]["day"]
    found = node.ok("GET", f"/v1/report?placement=email&from={first}&to=")
    assert found["placements"] == ["home", "email"]
    assert sum(day["accepted"] for day in found["days"]) == found["own"]["items"] == 5
    assert node.ok("GET", f"/v1/report?to={first}")["own"]["items"] == 0
    for query in ("placement=mail", "from=yesterday", f"from={first}&to={first}"):
        assert node.send("GET", f"/v1/report?{query}").status == 422

    node.stop()
    assert report("report", node.path, "--placement", "email", "--from", first) == found
    said = run("report", node.path, "--placement", "email", "--from", first).stdout
    assert f"Only placement email, from {first}." in said
    assert "By day" in said
    done = run("report", node.path, "--placement", "mail")
    assert (done.returncode, "'home'" in done.stderr) == (2, True)
