"""A real Prometheus scrapes two nodes, one of them with two replicas, whose visitors the test has counted."""

import math
import re
import subprocess
import time
from collections import Counter
from urllib.parse import urlencode

import pytest
import yaml

from tests.deploy.test_monitoring_files import ALERTS, DASHBOARD, PROMETHEUS, QUERIES
from tests.deploy.tools import need
from tests.processes import free_port, request, wait_until

pytestmark = pytest.mark.slow

RANGE_S = 600  # longer than the test, so that every rate covers all visitors
# Prometheus extrapolates a counter by at most 2.2 intervals, which after this many samples is under 6%.
SAMPLES, SLACK = 40, 0.06
COMMISSION = {"books": 0.05, "kitchen": 0.2}
LEFT_OPEN = 6


class Prometheus:
    def __init__(self):
        self.port = free_port()

    def query(self, expression, node=".+"):
        """By the values of each series' labels, in the order of their names."""
        expression = re.sub(r"\$__(rate_interval|range)", f"{RANGE_S}s", expression).replace("$node", node)
        answer = request(self.port, "GET", "/api/v1/query?" + urlencode({"query": expression}))
        assert answer.status == 200, (expression, answer.body)
        series = answer.json["data"]["result"]
        return {" ".join(v for _, v in sorted(s["metric"].items())): float(s["value"][1]) for s in series}

    def ready(self):
        try:
            return request(self.port, "GET", "/-/ready").status == 200
        except OSError:
            return False

    def await_scrapes(self, count):
        """Until each of the three processes has been scraped that often more."""
        since = time.time()

        def scraped():
            counts = self.query(f"sum_over_time(up[{int((time.time() - since) * 1000) + 1}ms])")
            return len(counts) == 3 and min(counts.values()) >= count

        wait_until(scraped, 120)


@pytest.fixture(scope="module")
def processes(module_nodes):
    books, kitchen = module_nodes.make("books", ["atlas"]), module_nodes.make("kitchen", ["pan"])
    books.partner(kitchen, commission=COMMISSION["books"], bids=True)
    kitchen.partner(books, commission=COMMISSION["kitchen"])
    replica = module_nodes.replica(books)
    module_nodes.start(books, replica, kitchen)
    return books, replica, kitchen


@pytest.fixture(scope="module")
def prometheus(processes, tmp_path_factory):
    """With the shipped config, but for its targets and a quicker scrape."""
    folder, server = tmp_path_factory.mktemp("prometheus"), Prometheus()
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "200ms"
    config["rule_files"] = [str(PROMETHEUS / name) for name in config["rule_files"]]
    books, kitchen, _ = config["scrape_configs"][0]["static_configs"]
    addresses = [f"127.0.0.1:{process.port}" for process in processes]
    config["scrape_configs"][0]["static_configs"] = [
        books | {"targets": addresses[:2]},
        kitchen | {"targets": addresses[2:]},
    ]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address=127.0.0.1:{server.port}",
    ]
    with subprocess.Popen([need("prometheus"), *flags], cwd=folder) as process:
        try:
            wait_until(server.ready, 120)
            server.await_scrapes(2)
            yield server
        finally:
            process.kill()


def visit(process, seller, clicked):
    event = process.recommend({"age": 30}, only=[{"node": seller.name}])
    assert event["items"][0]["node"] == seller.name
    if clicked is not None:
        assert process.feedback(event, reward=0.5 * clicked).status == 200
    return event["items"][0]["phase"]


@pytest.fixture(scope="module")
def phases(processes, prometheus):
    """Sends the visitors. A click earns 0.5. Both replicas take half, so that a `max` of counters fails too."""
    books, replica, kitchen = processes
    seen = Counter()
    for process, seller, visitors, clicks in (
        *((process, books, 20, 4) for process in (books, replica)),
        *((process, kitchen, 30, 24) for process in (books, replica)),
        (kitchen, kitchen, 20, 10),
        (kitchen, books, 40, 4),
    ):
        seen.update(visit(process, seller, n < clicks) for n in range(visitors))
    books.settle()
    kitchen.settle()
    seen.update(visit(process, books, None) for process in (books, replica) * (LEFT_OPEN // 2))
    wait_until(lambda: books.status()["learned"] == replica.status()["learned"] == 140)
    prometheus.await_scrapes(SAMPLES)
    return seen


def test_promtool_finds_no_fault_in_the_metrics(processes, phases):
    metrics = processes[0].send("GET", "/metrics").body
    done = subprocess.run([need("promtool"), "check", "metrics"], input=metrics, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("node", [".+", "books"])
def test_every_query_of_the_dashboard_returns_numbers(prometheus, phases, node):
    for panel, expression in QUERIES.items():
        values = prometheus.query(expression, node)
        if panel[0] == "Sales per followed link":  # it leaves out peers with another kind of deal
            assert values == {}
            values = prometheus.query(expression.replace("> 0", "+ 1"), node)
        assert values and all(map(math.isfinite, values.values())), (panel, values)


def test_the_dashboards_menu_lists_the_nodes(prometheus):
    (menu,) = [variable["query"] for variable in DASHBOARD["templating"]["list"] if variable["name"] == "node"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", menu).groups()
    assert set(prometheus.query(f"count by ({label}) ({metric})")) == {"books", "kitchen"}


def test_counters_count_each_visitor_once(processes, prometheus, phases):
    kitchen, shown = processes[2].name, 100 + LEFT_OPEN
    own, bought, paid, earned = 8 * 0.5, 48 * 0.5, 60 * COMMISSION["books"], 40 * COMMISSION["kitchen"]
    regret = sum(process.metric("estimated_regret_total") for process in processes[:2])
    promised = sum(process.metric("bids_promised_total") for process in processes[:2])
    for panel, series, truth in [
        (("Income from cooperating", "A"), "books", bought - paid + earned),
        (("Net reward", "A"), "", own + bought - paid),
        (("Reward from peers' items", "A"), "", bought / (own + bought)),
        (("Forwarded", "A"), "", 60 / shown),
        (("Net reward per outcome", "A"), "", own / 40),
        (("Net reward per outcome", "B"), "", (bought - paid) / 60),
        (("Income a second", "A"), "", own / RANGE_S),
        (("Income a second", "B"), "", (bought - paid) / RANGE_S),
        (("Income a second", "C"), "", earned / RANGE_S),
        (("Commission balance", "A"), f"books {kitchen}", earned - paid),
        (("Acceptance rate", "A"), "books", 56 / 100),
        (("Estimated regret per item", "A"), "books", regret / shown),
        (("Items by source", "A"), f"books {kitchen}", 60 / RANGE_S),
        (("Feedback by result", "A"), "recorded", 100 / RANGE_S),
        (("Calls to peers", "A"), "ok", 60 / RANGE_S),
        (("Bids asked", "A"), f"books {kitchen}", 60 / RANGE_S),
        (("Bids asked", "B"), f"books {kitchen}", 0),
        (("Bids won", "A"), f"books {kitchen}", 60 / RANGE_S),
        (("Delivered of promised", "A"), f"books {kitchen}", min(bought / promised, 2)),
    ]:
        # A difference of two counters has the error of both.
        slack = 2 * SLACK if panel[0] == "Commission balance" else SLACK
        assert prometheus.query(QUERIES[panel], "books")[series] == pytest.approx(truth, rel=slack), panel
    by_phase = {
        phase: rate * RANGE_S for phase, rate in prometheus.query(QUERIES["Items by phase", "A"]).items() if rate
    }
    assert by_phase == pytest.approx(dict(phases), rel=SLACK)


def test_gauges_describe_the_node_and_not_the_sum_of_its_replicas(processes, prometheus, phases):
    books, _, kitchen = processes
    for title, truth in {
        "Open events": {"books": LEFT_OPEN, "kitchen": 0},
        "Cells": {"books": books.status()["cells"], "kitchen": kitchen.status()["cells"]},
        "Peers": {f"books {kitchen.name}": 1, f"kitchen {books.name}": 1},
        "Peers' outcomes": {f"books {kitchen.name}": 0, f"kitchen {books.name}": 0},
    }.items():
        # A scrape that timed out leaves a gap until the next.
        wait_until(lambda title=title, truth=truth: prometheus.query(QUERIES[title, "A"]) == truth, 10)
    wait_until(lambda: prometheus.query(QUERIES["Replicas up", "A"]) == {"books": 2, "kitchen": 1})


def test_alerts_are_loaded_read_series_that_exist_and_are_quiet(prometheus, phases):
    groups = request(prometheus.port, "GET", "/api/v1/rules").json["data"]["groups"]
    assert {rule["name"] for group in groups for rule in group["rules"]} == set(ALERTS)
    for alert, expression in ALERTS.items():
        wait_until(lambda expression=expression: prometheus.query(expression) == {}, 10)
        for selector in re.findall(r"\b(?:coopzoom_(?!node)\w+|up)(?:\{.*?\})?", expression):
            assert prometheus.query(f"count_over_time({selector}[$__range])"), (alert, selector)
