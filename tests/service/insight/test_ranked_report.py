"""The report of dcza-rank, whose holdout has two halves."""

import random

import pytest

from coopzoom.cli.report_text import lines
from learner_core.impression import Impression
from learner_core.setup import Peer, Settings
from service.insight.report.findings import report
from service.store.item_records import Configured
from service.store.records import ClosedPage, ClosedSlot
from tests.service.insight.entries import START_MS, closed, sums_of

FILE = Configured((), (), (Peer("outdoor"),), Settings("dcza-rank", holdout=0.5))
PHASES = ("exploit", "exploit", "holdout", "solo")


def page(n, phase, reward, group=None, peer=None):
    slot = ClosedSlot(0, Impression({}, "item", peer, phase, holdout=0.5), float(reward), 0)
    return ClosedPage(f"e{n}", START_MS + n, {}, [slot], group, ranked=True)


def test_the_learner_is_compared_with_best_sellers_and_with_its_ranking_alone():
    tenths = {"exploit": 5, "holdout": 1, "solo": 8}
    pages = [
        page(n, phase := PHASES[n % 4], n // 4 % 10 < tenths[phase], peer=None if n % 4 else "outdoor")
        for n in range(2000)
    ]
    before = [closed(n, 1.0, held=n % 2 == 0) for n in range(100)]  # under another algorithm
    found = report("books", "click", FILE, sums_of([*before, *pages]))
    assert (found.gain.verdict, found.gain.each.estimate) == ("gain", pytest.approx(0.4))
    assert (found.solo.verdict, found.solo.each.estimate) == ("loss", pytest.approx(-0.3))
    assert [found.gain.chosen.items, found.gain.baseline.items, found.solo.baseline.items] == [1000, 500, 500]
    assert (found.own.items, found.peers["outdoor"].added.each) == (1600, None)
    assert ["another algorithm" in note for note in found.notes] == [True]
    text = "\n".join(lines(found))
    assert ("best sellers" in text, "no peers" in text, "random" in text) == (True, True, False)


def test_intervals_hold_when_a_visitors_pages_are_alike():
    def false_verdicts(grouped):
        count = 0
        for seed in range(40):
            dice = random.Random(seed)
            visitors = [(dice.choice(PHASES), dice.random() < 0.3, dice.randrange(64)) for _ in range(240)]
            pages = [
                page(n, phase, buys, group if grouped else None) for n, (phase, buys, group) in enumerate(visitors * 15)
            ]
            count += report("books", "click", FILE, sums_of(pages)).gain.verdict != "unclear"
        return count

    assert false_verdicts(grouped=True) <= 5 < 15 <= false_verdicts(grouped=False)


@pytest.mark.parametrize("ranked", [False, True])
def test_silent_slots_add_up_together_as_they_do_one_by_one(ranked):
    def sums(phase):
        shown = [Impression({}, "item", None, phase, 1.0, n / 4, holdout=n % 3 / 4) for n in range(8)]
        slots = [ClosedSlot(n, each, float(n == 4), 0, followed=n == 5) for n, each in enumerate(shown)]
        return sums_of([ClosedPage("e", START_MS, {}, slots, 3, ranked, "home")])

    assert sums("exploit") == sums("train")  # which counts on the same side, but is added alone
