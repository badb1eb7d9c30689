"""The checker on a page with a bid, a referral and a late report, small enough to work out by hand."""

from fractions import Fraction

import pytest

from tests.faults.checker import check
from tests.faults.story import (
    NO_ANSWER,
    Account,
    Answer,
    Entry,
    Holdings,
    Model,
    Report,
    Revision,
    Sale,
    Shop,
    Terms,
    Visit,
)

DEALS = {"tools": Terms(referral_share="0.08345", bids=2), "games": Terms("0.05", "0.1")}
SHOPS = {
    "books": Shop("books", "dcza-plus", "zero", DEALS),
    "games": Shop("games", "dcza", "zero", {"books": Terms()}),
    "tools": Shop("tools", "dcza-rank", "zero", {"books": Terms()}, margin="0.5"),
}
SAW, CHESS = ("books", 1, 0), ("books", 1, 1)


class Story:
    """The saw brings 0.08345 × (100.01 − 40), which is 5.0078345 and rounds to even. Chess owes 0.05 + 0.1 × 3."""

    def __init__(self):
        self.sales = [Sale("o", "refund", "-40"), Sale("o", "o", "100.01"), Sale("p", "alone", "-5")]
        for sale in self.sales:
            sale.answers = [NO_ANSWER, "recorded", "duplicate"]
        self.items = [("tools", "saw"), ("games", "chess")]
        self.follow = Report(0, "0", follows=True, answers=["recorded"])
        self.reports = [Report(1, "1", answers=["recorded"]), Report(1, "2", "after the window", answers=["recorded"])]
        saw, chess = Entry(*SAW, "tools", "saw", 0.0, 0, followed=True), Entry(*CHESS, "games", "chess", 1.0, 150_000)
        self.logs = {"books": [saw._replace(is_bid=True), chess], "games": [chess]}
        self.logs["tools"] = [saw._replace(has_memo=True)]
        self.revisions = {
            "books": [Revision(*SAW, 0.0, 5.007834), Revision(*CHESS, 1.0, 3.0)],
            "games": [Revision(*CHESS, 1.0, 3.0)],
            "tools": [Revision(*SAW, 0.0, 30.005)],
        }
        self.share, self.commission = Fraction("5.007834"), Fraction("0.35")

    def change_saw(self, names=("books", "tools"), **fields):
        for name in names:
            self.logs[name][0] = self.logs[name][0]._replace(**fields)

    def differences(self):
        ledgers = {
            "books": {"tools": Account(1, 0, 0, self.share), "games": Account(1, self.commission, 0, 0)},
            "games": {"books": Account(0, 0, 1, self.commission)},
            "tools": {"books": Account(0, self.share, 1, 0)},
        }
        held = {}
        for name, log in self.logs.items():
            models = {"replica 0": Model(sum(entry.reward is not None for entry in log), [])}
            held[name] = Holdings(log, ledgers[name], models, self.revisions[name])
        visit = Visit("books", 1, [Answer("e1", tuple(self.items))], reports=[self.follow, *self.reports])
        visit.conversions[0] = self.sales
        return check(SHOPS, [visit], held)

    def kinds(self):
        return {difference.kind for difference in self.differences()}


@pytest.fixture
def story():
    return Story()


def test_a_true_account_has_no_differences(story):
    assert story.differences() == []


def test_a_share_that_both_nodes_have_wrong_by_a_millionth_is_found(story):
    story.share = Fraction("5.007835")
    assert [difference.detail for difference in story.differences()] == [
        "books's account of tools: receivable is 5.007835, not 5.007834",
        "tools's account of books: payable is 5.007835, not 5.007834",
    ]


def test_a_late_report_that_is_learned_and_not_paid_for_is_found(story):
    story.commission = Fraction("0.15")
    assert story.kinds() == {"wrong ledger"}


def test_a_late_report_that_both_nodes_lack_is_found(story):
    del story.revisions["books"][1], story.revisions["games"][0]
    story.commission = Fraction("0.15")
    assert story.kinds() == {"wrong reward"}


@pytest.mark.parametrize("name", SHOPS)
def test_a_revision_that_one_node_lacks_or_has_twice_is_found(story, name):
    revision = story.revisions[name].pop(0)
    assert story.kinds() == {"wrong reward"}
    story.revisions[name] += [revision, revision]
    assert story.kinds() == {"counted twice"}


def test_a_revision_of_no_slot_is_found(story):
    story.revisions["tools"].append(Revision("books", 2, 0, 0.0, 1.0))
    assert story.kinds() == {"invented"}


def test_a_sale_may_not_teach_where_its_slot_did_not(story):
    story.change_saw(reward=None)
    assert story.kinds() == {"wrong reward"}
    for name in ("books", "tools"):
        story.revisions[name][0] = story.revisions[name][0]._replace(is_learned=False)
    assert story.kinds() == set()


def test_a_link_that_was_not_followed_is_paid_for_and_teaches_nothing(story):
    story.follow.answers = ["late"]
    story.change_saw(followed=False)
    assert story.kinds() == {"wrong reward"}
    del story.revisions["books"][0], story.revisions["tools"][0]
    assert story.kinds() == set()
    story.follow.answers = ["recorded"]
    assert story.kinds() == {"lost"}


@pytest.mark.parametrize(
    ("answers", "kind"),
    [(["recorded", "recorded"], "counted twice"), (["404 forged"], "wrong answer"), ([NO_ANSWER], "wrong answer")],
)
def test_a_conversion_is_recorded_once_and_never_refused(story, answers, kind):
    story.sales[0].answers = answers
    assert story.kinds() == {kind}


def test_a_bidders_slot_must_come_from_a_bid(story):
    story.change_saw(["books"], is_bid=False)
    assert story.kinds() == {"wrong bid"}


def test_a_memo_that_does_not_come_back_is_found(story):
    story.change_saw(["tools"], has_memo=False)
    assert story.kinds() == {"lost", "invented"}


def test_a_bid_that_lost_may_not_be_booked(story):
    story.logs["tools"].append(story.logs["tools"][0]._replace(item="axe"))
    assert story.kinds() == {"invented"}


@pytest.mark.parametrize(
    ("more", "is_wrong"),
    [
        ([("tools", "axe")], False),
        ([("tools", "axe"), ("tools", "awl")], True),
        ([("tools", "saw")], True),
        ([("games", "go")], True),
    ],
)
def test_a_page_has_no_item_twice_and_no_more_of_a_peer_than_its_terms_allow(story, more, is_wrong):
    story.items += more
    story.reports += [Report(slot, "0", shown=False, answers=["recorded"]) for slot in range(2, len(story.items))]
    assert story.kinds() == ({"wrong page"} if is_wrong else set())
