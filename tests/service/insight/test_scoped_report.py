"""The report of a placement and a span of days."""

import datetime
import random

import msgspec
import pytest

from learner_core.impression import Impression
from learner_core.setup import Feature, Settings
from service.errors import ApiError
from service.insight.report.findings import report
from service.insight.report.scope import Scope
from service.learning import day_sums
from service.learning.day_sums import DAY_MS
from service.learning.report_sums import Sums
from service.store.item_records import Configured
from service.store.records import ClosedPage, ClosedSlot, Late, Revision, Served, encode
from tests.service.insight.entries import START_MS
from tests.service.insight.test_late_report import draw_shown, leaves

DECLARED = Feature("placement", "category", values=("home", "email", "basket"), is_placement=True)


def day(number):
    return datetime.date(2026, 1, 1) + datetime.timedelta(number)


def traffic(days, ranked=False):
    """Each entry with the day and the placement of its showing, and when it was logged."""
    draw = random.Random(1)
    for n in range(days * 150):
        number, placement = n // 150, draw.choice(["home", "email", "old", ""])
        page = ClosedPage(f"e{n}", START_MS + number * DAY_MS + n, {}, [], None, ranked, placement)
        shown = draw_shown(draw, draw.choice(["exploit", "holdout", "solo" if ranked else "exploit"]))
        reward = draw.choice([None, 0, 0, 3, 3, 10])
        page.slots.append(ClosedSlot(0, shown, reward, 500_000 if shown.peer else 0, followed=n % 5 == 0))
        yield page, number, placement, page.shown_ms
        if n % 7 == 0 and reward is not None:
            revised = Revision(shown, 0, reward, reward + 20, True, None, page.event_id, page.shown_ms, None, ranked)
            revised.placement = placement
            yield Late(shown.peer, 20, revision=revised), number, placement, page.shown_ms + 3 * DAY_MS
        if n % 11 == 0:
            yield Served("outdoor", n, 0, {}, "atlas", None, 1.0, 250_000), number, "", page.shown_ms


def add(entries, sums=None):
    sums = sums or Sums()
    for entry, _, _, logged_ms in entries:
        sums.add(entry, logged_ms)
    return msgspec.msgpack.decode(encode(sums), type=Sums)


def report_of(sums, *scope, ranked=False):
    file = Configured((DECLARED,), (), (), Settings("dcza-rank" if ranked else "dcza", holdout=0.5))
    return report("books", "EUR", file, sums, Scope(*scope))


def figures(found):
    return leaves(msgspec.to_builtins([found.gain, found.solo, found.own, found.peers]))


@pytest.mark.parametrize("ranked", [False, True])
@pytest.mark.parametrize(("placement", "start", "end"), [("home", 0, 19), (None, 2, 5), ("old", 1, 10)])
def test_it_is_the_whole_report_of_a_log_that_holds_nothing_else(placement, start, end, ranked):
    entries = list(traffic(10, ranked))
    found = report_of(add(entries), placement, day(start), day(end), ranked=ranked)
    within = [each for each in entries if start <= each[1] < end and placement in (None, each[2])]
    alone = report_of(add(within), ranked=ranked)
    assert found.gain.each
    assert figures(found) == pytest.approx(figures(alone))
    assert found.days == alone.days
    assert [each.day for each in found.days] == [day(n) for n in range(start, min(end, 10))]
    books = [found.own, *(peer.booked for peer in found.peers.values())]
    assert sum(each.shown for each in found.days) == sum(each.items for each in books)
    assert sum(each.net for each in found.days) == pytest.approx(sum(each.net for each in books))
    assert any("peers' visitors" in note for note in found.notes) == bool(placement)


def test_a_late_sale_counts_on_the_day_of_its_showing_or_else_on_its_own():
    shown = Impression({}, "atlas", price=1.0)
    slots = [ClosedSlot(0, shown, 2.0, 0), ClosedSlot(1, shown, 0.0, 0, followed=True), ClosedSlot(2, shown, 0.0, 0)]
    sums = Sums()
    sums.add(ClosedPage("e", START_MS, {}, slots, placement="home"), START_MS + DAY_MS)
    for slot, earlier in enumerate((2, 0)):
        revised = Revision(shown, slot, earlier, earlier + 10, True, None, "e", START_MS, placement="home")
        sums.add(Late(None, 10, revision=revised), START_MS + 2 * DAY_MS)
    sums.add(Late("outdoor", 4, is_referral=True), START_MS + 2 * DAY_MS)
    days = [msgspec.structs.astuple(each) for each in report_of(sums).days]
    assert days == [(day(0), 3, 2, 22, 19), (day(2), 0, 0, 4, 4)]
    home = report_of(sums, "home")
    assert len(home.days) == 1
    assert "no placement: 1 left out" in home.notes[0]


def test_an_unknown_placement_is_refused_with_the_known_ones():
    sums = add(traffic(1))
    assert report_of(sums).placements == ["home", "email", "basket", "old"]
    assert report_of(sums, "basket").days == []
    with pytest.raises(ApiError, match="'hmoe' is not known; use one of 'home', 'email', 'basket', 'old'"):
        report_of(sums, "hmoe")
    with pytest.raises(ApiError, match="to: must be after"):
        report_of(sums, None, day(1), day(1))


def test_what_an_earlier_release_counted_stays_in_the_whole_and_a_filter_says_that_it_lacks_it():
    entries = list(traffic(4))
    before, after = [each for each in entries if each[1] < 2], [each for each in entries if each[1] >= 2]
    stored = msgspec.structs.asdict(add(before))
    del stored["by_day"]
    old = msgspec.msgpack.decode(encode(stored), type=Sums)
    assert "328 items were counted by an earlier release" in report_of(old, "home").notes[0]
    sums = add(after, old)
    assert figures(report_of(sums)) == figures(report_of(add(entries)))
    assert "328 items were counted by an earlier release" in report_of(sums, None, day(1)).notes[0]
    assert report_of(sums, None, day(3)) == report_of(add(entries), None, day(3))


def small_sums():
    sums = Sums()
    sums.by_day.sides.max_rows = 20
    return sums


def test_past_the_bound_old_days_merge_so_only_a_span_that_cuts_them_is_short_and_says_so():
    entries = list(traffic(8))
    small, full = add(entries, small_sums()), add(entries)
    assert sum(map(len, small.by_day.sides.days.values())) <= 20
    for scope in (("home",), ("home", None, day(7)), (None, day(6))):
        assert figures(report_of(small, *scope)) == pytest.approx(figures(report_of(full, *scope)))
        assert report_of(small, *scope).notes == report_of(full, *scope).notes
    cut = report_of(small, None, day(1))
    assert cut.notes[0].startswith("The comparisons with the holdout are kept by day only from 2026-01-07")
    assert cut.gain.chosen.items == report_of(full, None, day(6)).gain.chosen.items
    assert cut.days == report_of(full, None, day(1)).days


def test_merged_rows_are_bounded_too(monkeypatch):
    monkeypatch.setattr(day_sums, "MAX_MERGED_ROWS", 5)
    sums = add(traffic(8), small_sums())
    assert len(sums.by_day.sides.merged) <= 5
    assert "kept by day only from" in report_of(sums, "home").notes[0]


def test_pinned_items_are_booked_and_not_compared():
    pinned = ClosedPage("e", START_MS, {}, [ClosedSlot(0, Impression({}, "atlas", phase="pinned"), 5.0, 0)])
    sums = add(traffic(1))
    before = report_of(sums)
    sums.add(pinned)
    found = report_of(sums)
    assert (found.gain, found.own.reward) == (before.gain, before.own.reward + 5)
    assert "1 of 151 items were pinned. They are booked, and not compared." in found.notes
