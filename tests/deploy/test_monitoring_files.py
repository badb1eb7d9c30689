"""The Prometheus and Grafana files, without a running network."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from service.insight.metrics import Metrics
from tests.deploy.tools import need

CHECKOUT = Path(__file__).parents[2]
PROMETHEUS = CHECKOUT / "deploy" / "prometheus"
DASHBOARD = json.loads((CHECKOUT / "deploy" / "grafana" / "dashboards" / "coopzoom.json").read_text())
QUERIES = {(p["title"], t["refId"]): t["expr"] for p in DASHBOARD["panels"] for t in p.get("targets", [])}
GROUPS = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"]
ALERTS = {rule["alert"]: rule["expr"] for group in GROUPS for rule in group["rules"]}


@pytest.mark.parametrize(
    "command",
    ["check config prometheus.yml", "check rules alerts.yml", "test rules alerts.test.yml referrals.test.yml"],
)
def test_promtool_passes(command):
    done = subprocess.run([need("promtool"), *command.split()], cwd=PROMETHEUS, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("alert", ALERTS)
def test_an_alert_has_advice_and_is_tested_firing_and_quiet(alert):
    assert f"### {alert}\n" in (CHECKOUT / "docs" / "operations.md").read_text()
    tests = [test for file in PROMETHEUS.glob("*.test.yml") for test in yaml.safe_load(file.read_text())["tests"]]
    cases = [case for test in tests for case in test["alert_rule_test"] if case["alertname"] == alert]
    assert {bool(case["exp_alerts"]) for case in cases} == {True, False}


def test_every_metric_has_a_panel():
    suffixes = {"counter": "_total", "histogram": "_bucket", "gauge": ""}
    served = {family.name + suffixes[family.type] for family in Metrics(["peer"]).registry.collect()}
    drawn = {name for query in QUERIES.values() for name in re.findall(r"(\w+){", query)}
    assert "coopzoom_reward_total" in served
    assert served - drawn == set()


def test_the_panels_fill_the_grid_without_gaps_or_overlaps():
    boxes = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(b["y"] + y, b["x"] + x) for b in boxes for y in range(b["h"]) for x in range(b["w"])]
    assert sorted(cells) == [(y, x) for y in range(max(cells)[0] + 1) for x in range(24)]
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(boxes)
