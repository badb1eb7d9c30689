"""The panels and the alert on late money, evaluated by promtool on series whose truth is known."""

import re
import subprocess

import numpy as np
import pytest
import yaml

from tests.deploy.test_monitoring_files import ALERTS, QUERIES
from tests.deploy.tools import need

SELLERS, STEPS_A_WEEK = 100, 14


@pytest.fixture
def evaluate(tmp_path):
    """Takes series with a value every 12 hours, and the sum that each query must have at their end."""

    def run(series, sums):
        end = f"{12 * (max(map(len, series.values())) - 1)}h"
        inputs = [{"series": f"coopzoom_{name}", "values": " ".join(map(str, v))} for name, v in series.items()]
        cases = [
            {
                "expr": f"round(sum({query}) * 1000) or vector(0)",
                "eval_time": end,
                "exp_samples": [{"value": sum * 1000}],
            }
            for query, sum in sums.items()
        ]
        test = {"interval": "12h", "input_series": inputs, "promql_expr_test": cases}
        (tmp_path / "test.yml").write_text(yaml.safe_dump({"evaluation_interval": "12h", "tests": [test]}))
        done = subprocess.run([need("promtool"), "test", "rules", "test.yml"], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, (done.stdout + done.stderr).decode()

    return run


def test_the_panels_are_net_of_refunds(evaluate):
    def week(name, total, **labels):
        more = "".join(f', {label}="{value}"' for label, value in labels.items())
        return {f'{name}_total{{coopzoom_node="books"{more}}}': np.linspace(0, total, STEPS_A_WEEK + 1)}

    series = week("reward", 900, source="own") | week("refunded", 100, source="own", of="reward")
    series |= week("reward", 250, source="outdoor") | week("refunded", 50, source="outdoor", of="reward")
    series |= week("referral_follows", 400, peer="outdoor") | week("referral_sales", 100, peer="outdoor")
    series |= week("bids_promised", 400, peer="outdoor")
    for name, total, refunded in [
        ("commission_paid", 33, 3),
        ("commission_earned", 49, 4),
        ("referred_margin", 77, 7),
        ("referred_share", 22, 2),
        ("bids_delivered", 250, 50),
    ]:
        series |= week(name, total, peer="outdoor") | week("refunded", refunded, source="outdoor", of=name)
    truths = {
        ("Income from cooperating", "A"): 200 - 30 + 45 + 70 - 20,
        ("Net reward", "A"): 800 + 200 - 30,
        ("Reward from peers' items", "A"): 0.2,
        ("Commission balance", "A"): 45 - 30,
        ("Delivered of promised", "A"): 0.5,
        ("Sales per followed link", "A"): 0.25,
        ("Referred visitors", "A"): 70,
        ("Referred visitors", "B"): 20,
    }
    sums = {QUERIES[panel]: truth for panel, truth in truths.items()}
    for target, truth in zip("ABCD", (800, 170, 45, 50), strict=True):
        sums[f"({QUERIES['Income a second', target]}) * 7 * 86400"] = truth
    evaluate(series, {re.sub(r"\$__\w+", "1w", q).replace("$node", "books"): truth for q, truth in sums.items()})


def sellers(weekly_sales, weeks, hides_from_week=None):
    """One link in 20 sells, three days later on average. Each week's traffic is drawn anew, within a factor of 2."""
    random, series, steps = np.random.default_rng(1), {}, weeks * STEPS_A_WEEK
    for seller, sales_a_week in enumerate(weekly_sales):
        traffic = np.repeat(2 ** random.uniform(-0.5, 0.5, weeks), STEPS_A_WEEK)
        follows = random.poisson(traffic * sales_a_week * 20 / STEPS_A_WEEK)
        sold = np.repeat(np.arange(steps), random.binomial(follows, 1 / 20))
        sales = np.bincount(sold + random.exponential(6, len(sold)).astype(int), minlength=steps)[:steps]
        if hides_from_week:
            sales[hides_from_week * STEPS_A_WEEK :] = 0
        for name, counts in (("follows", follows), ("sales", sales)):
            series[f'referral_{name}_total{{coopzoom_node="books", peer="{seller}"}}'] = counts.cumsum()
    return series


def accused(weeks):
    """For each seller, as promtool reads few samples at a time: 1 if the alert's condition ever held."""
    alert = ALERTS["CoopzoomReferralSalesFalling"]
    conditions = (alert.replace("_total[", f'_total{{peer="{seller}"}}[') for seller in range(SELLERS))
    return [f"count(count_over_time(({condition})[{weeks}w:12h]))" for condition in conditions]


def test_chance_and_late_sales_accuse_no_honest_seller(evaluate):
    evaluate(sellers(np.geomspace(2, 500, SELLERS), weeks=12), dict.fromkeys(accused(12), 0))


def test_every_seller_of_some_size_that_stops_reporting_is_found_within_a_week(evaluate):
    evaluate(sellers(np.geomspace(25, 500, SELLERS), weeks=6, hides_from_week=5), dict.fromkeys(accused(1), 1))
