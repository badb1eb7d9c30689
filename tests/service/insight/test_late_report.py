"""The report must not depend on when a sale comes."""

import random

import msgspec
import pytest

from learner_core.impression import Impression, StandIn
from learner_core.settle import owed
from learner_core.setup import Settings
from service.insight.report.findings import report
from service.store.item_records import Configured
from service.store.records import ClosedPage, ClosedSlot, Late, Revision, Served, decode_entry, encode
from tests.service.insight.entries import START_MS, closed, report_of, sums_of

STAND_INS = (None, StandIn("kitchen", 3), StandIn("outdoor", 2), StandIn("outdoor", 1, is_empty=True))


def draw_shown(draw, phase):
    """kitchen takes a commission and a revenue share. outdoor's items are referrals, which cost nothing."""
    peer = draw.choice([None, "kitchen", "outdoor"]) if phase == "exploit" else None
    shown = Impression({}, "item", peer, phase, 1.0, {None: 0.25, "kitchen": 0.5, "outdoor": 0.0}[peer])
    shown.revenue_share, shown.holdout = 0.1 * (peer == "kitchen"), draw.choice([0.0, 0.2, 0.5, 0.5])
    shown.stand_in = draw.choice(STAND_INS) if phase == "holdout" else None
    return shown


def run(ranked, are_late):
    """The same visitors, sales and refunds each time."""
    draw, pages, lates = random.Random(1), [], []
    for n in range(1500):
        page = ClosedPage(f"event-{n}", START_MS + n * 500_000, {}, [], draw.choice([None, n % 200]), ranked)
        phase = draw.choice(["exploit", "holdout", "solo" if ranked else "exploit"])
        for slot in range(2):
            shown, is_known = draw_shown(draw, phase), draw.random() < 0.95
            rewards = draw.choice([[0], [0], [0, 40], [0, 40, 15], [0, 70, 0], [20, 0], [20, 90]])
            debts = [owed(shown.price, shown.revenue_share, reward) if shown.peer else 0 for reward in rewards]
            at = 0 if are_late else -1
            known, unknown = (rewards[at], 0) if is_known else (None, rewards[at])
            page.slots.append(ClosedSlot(slot, shown, known, debts[at], unknown, followed=True))
            for step in range(1, len(rewards) * are_late):
                earlier, reward = rewards[step - 1 : step + 1]
                revised = Revision(shown, slot, earlier, reward, is_known, None, page.event_id, page.shown_ms)
                revised.group, revised.ranked = page.group, ranked
                late = Late(shown.peer, reward - earlier, debts[step] - debts[step - 1], revision=revised)
                late.is_referral = shown.peer == "outdoor"
                lates.append(late)
        pages.append(page)
    file = Configured((), (), (), Settings("dcza-rank" if ranked else "dcza", holdout=0.5))
    return report("books", "EUR", file, sums_of(decode_entry(encode(entry)) for entry in pages + lates))


def leaves(value):
    if isinstance(value, dict):
        return [leaf for key in sorted(value) for leaf in leaves(value[key])]
    return [leaf for each in value for leaf in leaves(each)] if isinstance(value, list) else [value]


@pytest.mark.parametrize("ranked", [False, True])
def test_late_sales_give_the_report_of_the_same_sales_within_the_window(ranked):
    prompt, late = run(ranked, are_late=False), run(ranked, are_late=True)
    assert late.gain.each and (late.solo.each if ranked else late.peers["kitchen"].added.each)
    assert leaves(msgspec.to_builtins(late)) == pytest.approx(leaves(msgspec.to_builtins(prompt)))


def test_once_every_sale_is_refunded_there_is_too_little_data_again():
    slots = [closed(n, 0.1 * n + 0.1, held=n % 2, share=0.1 + n % 7 / 10) for n in range(400)]
    refunds = [Late(None, -s.reward, revision=Revision(s.shown, 0, s.reward, 0.0, True)) for s in slots]
    assert report_of(slots).gain.each
    found = report_of(slots + refunds)
    assert (found.gain.verdict, found.own.reward) == ("too_little_data", 0)
    assert "more visitors and rewards" in found.gain.summary


def test_a_seller_earns_its_margin_less_the_share_and_compares_nothing():
    served = Served("kitchen", 1, 0, {}, "atlas", None, 0.0, 0, followed=True)
    revised = Revision(closed(1, 0.0).shown, 0, 0.0, 30.0, True, "kitchen")
    sale = Late("kitchen", paid=8_000_000, margin=30.0, is_referral=True, revision=revised)
    found = report_of([closed(1, 1.0), served, sale, Late("kitchen", earned=-500_000)])
    peer = found.peers["kitchen"]
    assert (peer.sold, peer.earned, peer.booked.net, found.gain.chosen.net) == (1, 21.5, 0, 1)


def test_a_sale_that_comes_before_its_follow_is_booked_once_and_compared_with_the_follow():
    slot, sale = closed(1, 0.0, peer="outdoor"), Late("outdoor", 8.0, is_referral=True, sales=1)
    follow = Late("outdoor", revision=Revision(slot.shown, 0, 0.0, 8.0, True))
    for entries, compared in (([sale, slot], 0), ([sale, follow, slot], 8)):
        found = report_of(entries)
        assert (found.peers["outdoor"].booked.net, found.gain.chosen.net) == (8, compared)
