"""The checker of sales on a story small enough to work out by hand."""

from fractions import Fraction

import pytest

from tests.faults.sales.checker import check
from tests.faults.sales.story import Deal, Lateness, Revised, Shop, Showing
from tests.faults.story import NO_ANSWER, Account, Answer, Entry, Holdings, Model, Report, Sale

SHOPS = {
    "books": Shop("books", "dcza", "zero", "0.3", {"games": Deal(referral_share="0.08345")}),
    "games": Shop("games", "dcza", "zero", "0.5", {"books": Deal("0.05", "0.1")}),
}


class Story:
    """Visit 1 is a referral: 0.08345 × (100.01 − 40) is 5.0078345, which rounds to even. Visit 2 owes 0.05 + 3."""

    def __init__(self):
        referred = [Sale("o", "refund", "-40"), Sale("o", "o", "100.01"), Sale("p", "alone", "-5")]
        shared = [Sale("q", "q", "50"), Sale("q", "refund", "-20")]
        for sale in referred + shared:
            sale.answers = [NO_ANSWER, "recorded", "duplicate"]
        self.showings = [
            Showing("books", 1, [Answer("e1", (("games", "chess"),))], sales=referred),
            Showing("games", 2, [Answer("e2", (("books", "atlas"),))], sales=shared),
        ]
        for showing in self.showings:
            showing.follow = Report(0, "0", answers=["recorded"])
        self.log = [Entry("books", 1, 0, "games", "chess", 0.0, 0), Entry("games", 2, 0, "books", "atlas", 25.0, 0)]
        self.late = {
            "books": Lateness({1}, [Revised(1, 0.0, 5.007834), Revised(2, 25.0, 15.0)]),
            "games": Lateness({2}, [Revised(1, 0.0, 30.005), Revised(2, 25.0, 15.0)]),
        }
        self.payable = self.receivable = Fraction("8.057834")

    def differences(self):
        models = {"replica 0": Model(sum(entry.reward is not None for entry in self.log), [])}
        held = {
            "books": Holdings(self.log, {"games": Account(1, 0, 1, self.receivable)}, models),
            "games": Holdings(self.log, {"books": Account(1, self.payable, 1, 0)}, models),
        }
        return check(SHOPS, self.showings, held, self.late)

    def kinds(self):
        return {difference.kind for difference in self.differences()}


@pytest.fixture
def story():
    return Story()


def test_a_true_account_has_no_differences(story):
    assert story.differences() == []


def test_ledgers_that_agree_with_each_other_and_are_wrong_by_a_millionth_are_found(story):
    story.payable = story.receivable = Fraction("8.057835")
    assert [difference.detail for difference in story.differences()] == [
        "books's account of games: receivable is 8.057835, not 8.057834",
        "games's account of books: payable is 8.057835, not 8.057834",
    ]


@pytest.mark.parametrize(
    ("revisions", "kind"),
    [
        ([], "wrong reward"),
        ([Revised(1, 0.0, 5.007834)] * 2, "counted twice"),
        ([Revised(1, 0.0, 5.007834), Revised(1, 5.007834, 10.015668)], "wrong reward"),
        ([Revised(1, 0.0, 5.007834), Revised(3, 0.0, 1.0)], "invented"),
    ],
)
def test_a_late_reward_that_is_not_learned_once_is_found(story, revisions, kind):
    story.late["books"].revisions[:1] = revisions
    assert story.kinds() == {kind}


def test_a_link_that_was_not_followed_is_paid_for_and_teaches_nothing(story):
    story.showings[0].follow = None
    story.late["books"].followed.clear()
    assert story.kinds() == {"wrong reward"}
    for late in story.late.values():
        del late.revisions[0]
    assert story.kinds() == set()


def test_a_follow_may_be_missing_only_if_it_got_no_answer(story):
    story.late["games"].followed.clear()
    assert story.kinds() == {"lost"}
    story.showings[1].follow.answers = [NO_ANSWER, "late"]
    assert story.kinds() == set()


def test_a_sale_may_be_recorded_again_only_after_a_restore_and_is_never_refused(story):
    (sale := story.showings[0].sales[1]).answers.append("recorded")
    assert story.kinds() == {"counted twice"}
    sale.restores = 1
    assert story.kinds() == set()
    sale.answers.append("404 altered or forged")
    assert story.kinds() == {"wrong answer"}
