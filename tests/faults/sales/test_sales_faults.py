import secrets

import pytest

from tests.faults.sales.run import run

pytestmark = pytest.mark.alone  # its apps give up after seconds, and it keeps every core busy

KINDS = ("kill a replica", "kill Redis", "drop replies")


def test_late_money_counts_once_through_faults_a_restore_and_a_day_away(tmp_path):
    result = run(tmp_path, secrets.randbelow(10**6), events=300, faults=len(KINDS), kinds=KINDS, restored=["books"])
    print(result)
    assert not result.differences
    for kind in ("own items", "revenue shares", "followed referrals", "other referrals"):
        assert result.figures[f"sales and refunds of {kind}"] > 0, kind
    for figure in ("refunds that came first", "recorded again after a restore", "lines that waited for a day"):
        assert result.figures[figure] > 0, figure
