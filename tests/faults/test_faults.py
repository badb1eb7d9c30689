import secrets
import shutil

import pytest

from tests.faults.faults import KINDS
from tests.faults.network import ROOT
from tests.faults.run import run

pytestmark = pytest.mark.alone  # its clients give up after seconds, and it keeps every core busy

SABOTAGE = {
    # Outcomes that a peer sends again are applied again.
    "receive.lua": ("if tonumber(ARGV[at]) > mark then", "if true then"),
    # A report that is sent again is kept as another one.
    "report.lua": ("local earlier, amount =", "key = key .. int(now_us()) local earlier, amount ="),
}


def test_nothing_is_lost_or_counted_twice_under_every_kind_of_fault(tmp_path):
    result = run(tmp_path, secrets.randbelow(10**6), slots=20_000, faults=len(KINDS))
    print(result)
    assert not result.differences
    for figure in ("slots filled by a peer", "reports answered as duplicates", "silences learned as 0"):
        assert result.figures[figure] > 50, figure
    for figure in ("peer messages mistreated", "interactions answered as duplicates"):
        assert result.figures[figure] > 0, figure
    for figure in ("slots won by bids", "memos that came back", "referrals followed", "revisions by referrals' sales"):
        assert result.figures[figure] > 0, figure
    assert result.figures["reports acknowledged in a page's rewards"] > 0


def test_the_checker_reports_double_counting_once_deduplication_is_broken(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "service", source / "service")
    for name, (sound, broken) in SABOTAGE.items():
        script = source / "service/store/lua" / name
        assert script.read_text().count(sound) == 1, f"{name} has changed: update SABOTAGE"
        script.write_text(script.read_text().replace(sound, broken))

    result = run(tmp_path, seed=1, slots=12_000, faults=6, kinds=("drop replies", "repeat messages"), source=source)
    print(result)
    twice = [difference.detail for difference in result.differences if difference.kind == "counted twice"]
    assert any("log has 2, and" in detail for detail in twice)
    assert any("recorded more than once" in detail for detail in twice)
    assert {"wrong reward", "wrong ledger"} <= {difference.kind for difference in result.differences}
