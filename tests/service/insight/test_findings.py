import msgspec
import pytest

from learner_core.algorithms import create
from learner_core.impression import Impression, StandIn
from learner_core.rules import Rules, Selector
from learner_core.sampler import Sampler
from learner_core.setup import Item, Peer, Settings, Setup
from learner_core.stand_ins import mark_stand_ins
from service.learning.checkpoint_format import ModelState
from service.learning.day_sums import GROUPS
from service.learning.report_sums import MAX_ACCOUNTS, Sums
from service.store.records import Imported, Served, decode_shown, encode
from tests.learner_core.shorthand import lesson
from tests.service.insight.entries import closed, report_of, sums_of


def traffic(count, learner, holdout):
    """Every other request is held out. A side clicks on so many of each ten."""
    return [closed(n, float(n // 2 % 10 < (holdout if n % 2 else learner)), held=n % 2) for n in range(count)]


@pytest.mark.parametrize(("learner", "holdout", "verdict"), [(6, 2, "gain"), (2, 6, "loss"), (4, 4, "unclear")])
def test_the_verdict_follows_the_interval(learner, holdout, verdict):
    gain = report_of(traffic(1000, learner, holdout)).gain
    assert gain.verdict == verdict
    assert gain.each.estimate == pytest.approx((learner - holdout) / 10)
    assert gain.total.estimate == pytest.approx(50 * (learner - holdout))


@pytest.mark.parametrize("entries", [[], traffic(20, 6, 2), traffic(5000, 0, 0)], ids=["none", "few", "no clicks"])
def test_too_little_data_gives_advice_and_no_interval(entries):
    gain = report_of(entries, share=0.1).gain
    assert (gain.verdict, gain.each, gain.total) == ("too_little_data", None, None)
    assert "raise holdout" in gain.summary


def test_one_large_slate_is_too_little_data():
    entries = [closed(n, 1.0, held=n % 2, slot=slot) for n in range(4) for slot in range(50)]
    assert report_of(entries).gain.verdict == "too_little_data"


def test_a_holdout_without_a_click_is_still_an_answer_and_not_a_certain_one():
    gain = report_of(traffic(400, 10, 0)).gain
    assert gain.verdict == "gain"
    assert gain.each.low < 1 - 3 / 200  # the rule of three


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_without_two_sides_it_says_what_to_set(share):
    found = report_of([closed(n, 1.0, held=share, share=share) for n in range(200)], share)
    assert found.gain.verdict == "no_holdout"
    assert "Set holdout = 0.05" in found.gain.summary
    assert found.own.net == 200


def test_a_holdout_that_has_ended_keeps_its_result():
    entries = traffic(1000, 6, 2)
    found = report_of(entries + [closed(n, 1.0, share=0.0) for n in range(500)], share=0.0)
    assert found.gain == report_of(entries).gain
    assert [note.split(" were")[0] for note in found.notes] == [
        "500 of 1,500 items",
        "holdout is now 0, so the comparisons take in no new visitors.",
    ]


def test_unknown_rewards_are_booked_and_not_compared():
    found = report_of(traffic(1000, 6, 2) + [closed(n, None, peer="outdoor", price=0.25) for n in range(100)])
    assert found.gain == report_of(traffic(1000, 6, 2)).gain
    assert msgspec.structs.astuple(found.peers["outdoor"].booked) == (100, 100, 0, 25, -25)
    assert "100 of 1,100 items have no known reward" in found.notes[0]


def test_a_fallback_counts_against_the_learner():
    assert report_of([closed(1, 1.0), closed(2, 0.0, phase="fallback")]).gain.chosen.net == 0.5


def test_a_peer_adds_only_what_exceeds_the_own_item():
    bought = [closed(n, 1.0, peer="outdoor", price=0.25) for n in range(300)]
    own = [closed(n, float(n % 2), held=True, stand_in=StandIn("outdoor", 3)) for n in range(100)]
    empty = [closed(n, 1.0, held=True, stand_in=StandIn("outdoor", 1, is_empty=True)) for n in range(100)]
    peers = report_of(bought + own, peers=["kitchen"]).peers
    assert peers["outdoor"].booked.net == 225
    assert peers["outdoor"].added.total.estimate == pytest.approx(75)
    assert peers["kitchen"].added.verdict == "unused"
    assert report_of(bought + empty).peers["outdoor"].added.total.estimate == pytest.approx(225)


def test_imported_rows_do_not_count():
    assert sums_of([Imported({}, "tent", 1.0, 0.5, phase="holdout", peer="outdoor")]) == Sums()


def test_the_sums_are_bounded_and_can_always_be_stored():
    served = [Served(f"peer-{n}", n, 0, {}, "atlas", None, 1e9, 10**15) for n in range(2 * MAX_ACCOUNTS)]
    sums = sums_of(served + served[-1:] * 20_000 + traffic(1000, 6, 2))
    assert len(sums.peers) == MAX_ACCOUNTS
    assert len(sums.learner.net) == GROUPS
    assert msgspec.msgpack.decode(encode(sums), type=Sums) == sums


def test_what_was_stored_without_these_fields_loads():
    assert msgspec.msgpack.decode(encode({"entries": 7}), type=ModelState).sums == Sums()
    shown = decode_shown(encode([{}, "atlas", None, "holdout", 0.5, 0.0, None, None, 0.0, None, True, None]))
    assert (shown.holdout, shown.stand_in) == (0.0, None)


@pytest.fixture(scope="module")
def learner():
    """Ranks them atlas, the peer, novel, poems."""
    items = (Item("poems"), Item("novel"), Item("atlas"))
    settings = Settings("dcza", explore_scale=0.0, split_scale=1000.0)
    learner = create(Setup("books", (), items, (Peer("outdoor"),), settings))
    learner.learn(lesson({}, 0.7, item="tent", peer="outdoor", phase="train"))
    for _ in range(5):
        learner.learn(lesson({}, 0.7, item="tent", peer="outdoor"))
        for id, reward in {"atlas": 0.9, "novel": 0.5, "poems": 0.1}.items():
            learner.learn(lesson({}, reward, item=id))
    return learner


def without(*ids):
    return Rules(exclude=[Selector("books", id) for id in ids])


@pytest.mark.parametrize(
    ("slate", "rules", "away", "expected"),
    [
        (["novel"], None, [], {}),
        (["poems", "novel"], None, [], {1: StandIn("outdoor", 4)}),
        (["novel", "atlas"], None, [], {}),
        (["poems", "novel"], None, ["outdoor"], {}),
        (["novel"], without("atlas"), [], {0: StandIn("outdoor", 3)}),
        (["poems", "novel"], without("atlas"), [], {0: StandIn("outdoor", 3)}),
        (["atlas", "tent"], without("novel", "poems"), [], {1: StandIn("outdoor", 1, is_empty=True)}),
    ],
)
def test_a_stand_in_is_the_best_own_item_left_in_the_peers_slot(learner, slate, rules, away, expected):
    page = [Impression({}, id, phase="holdout") for id in slate]
    candidates = (rules or Rules()).candidates(learner.setup)
    candidates = candidates.with_peers([peer for peer in candidates.peers if peer.name not in away])
    mark_stand_ins(page, candidates, learner.score({}, candidates), Sampler(0))
    assert {slot: shown.stand_in for slot, shown in enumerate(page) if shown.stand_in} == expected
