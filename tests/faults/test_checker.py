"""The checker on a story small enough to work out by hand."""

import random
from fractions import Fraction

import pytest

from tests.faults.checker import check, check_interactions
from tests.faults.faults import KINDS, plan
from tests.faults.story import (
    NO_ANSWER,
    Account,
    Action,
    Answer,
    Browsing,
    Entry,
    Holdings,
    Lesson,
    Model,
    Report,
    Shop,
    Terms,
    Visit,
)

SHOPS = {
    "books": Shop("books", "dcza-plus", "zero", {"games": Terms("0.05", "0.12345")}),
    "games": Shop("games", "dcza-plus", "ignore", {"books": Terms("0", "0")}),
}
# 0.05 + 0.12345 × (0.7 − 0.45 + 0.2) is 0.1055525, which rounds to even.
SALE = Entry("books", 1, 0, "games", "chess", 0.45, 105_552)


def sale(*reports):
    reports = reports or (
        Report(0, "0.6", "order", answers=["recorded"]),
        Report(0, "0.7", "order", answers=[NO_ANSWER, "duplicate"]),
        Report(0, "-0.45", "refund", answers=["recorded", "duplicate"]),
        Report(0, "0.2", answers=["recorded"]),
        Report(0, "9", "too late", answers=["late"]),
    )
    return Visit("books", 1, [Answer("e1", (("games", "chess"),))], reports=list(reports))


def holdings(bought=(SALE,), sold=None):
    """Ledgers and models that agree with these logs."""

    def node(log, ledger):
        model = Model(sum(entry.reward is not None for entry in log), [[{"item": "chess", "mean": 0.5}]])
        return Holdings(list(log), ledger, {"replica 0": model, "replica 1": model})

    def total(log):
        return len(log), Fraction(sum(entry.amount for entry in log), 10**6)

    sold = bought if sold is None else sold
    return {
        "books": node(bought, {"games": Account(*total(bought), 0, 0)}),
        "games": node(sold, {"books": Account(0, 0, *total(sold))}),
    }


def differences(visit, held):
    return [str(difference) for difference in check(SHOPS, [visit], held)]


def kinds(visit, held):
    return {difference.kind for difference in check(SHOPS, [visit], held)}


def test_a_true_account_has_no_differences():
    assert differences(sale(), holdings()) == []


@pytest.mark.parametrize("log", [[], [SALE._replace(reward=0.0, amount=50_000)]], ids=["no entry", "as silence"])
def test_a_lost_reward_is_found(log):
    [difference] = differences(sale(), holdings(log))
    assert difference.startswith("lost: books, visit 1, slot 0")


def test_a_slot_may_go_unlearned_but_not_unpaid():
    told = SALE._replace(reward=None)
    assert kinds(sale(), holdings([told._replace(unlearned_reward=0.45)], [told])) == set()
    assert kinds(sale(), holdings([told._replace(amount=50_000)])) == {"lost"}


def test_a_reward_that_never_reached_the_peer_is_found():
    assert differences(sale(), holdings(sold=[])) == [
        f"lost: games's log lacks {SALE}",
        "wrong ledger: games's account of books: sold is 0, not 1",
        "wrong ledger: games's account of books: receivable is 0.000000, not 0.105552",
    ]


def test_an_amount_that_both_nodes_have_wrong_by_a_millionth_is_found():
    first, *ledgers = differences(sale(), holdings([SALE._replace(amount=105_553)]))
    assert first.startswith("wrong amount: books, visit 1, slot 0: 105553 millionths are booked, not 105552")
    assert ledgers == [
        "wrong ledger: books's account of games: payable is 0.105553, not 0.105552",
        "wrong ledger: games's account of books: receivable is 0.105553, not 0.105552",
    ]


@pytest.mark.parametrize(
    ("bought", "sold", "kind"),
    [
        ([SALE, SALE], None, "counted twice"),
        ([SALE], [SALE, SALE], "counted twice"),
        ([SALE._replace(reward=2.0, amount=296_900)], None, "wrong reward"),
        ([SALE._replace(item="go")], None, "wrong item"),
        ([SALE, SALE._replace(slot=1)], None, "never shown"),
        ([SALE, SALE._replace(visit=2)], None, "invented"),
    ],
)
def test_a_wrong_log_is_found(bought, sold, kind):
    assert kinds(sale(), holdings(bought, sold)) - {"wrong ledger"} == {kind}


@pytest.mark.parametrize("change", [{"learned": 2}, {"explanations": [[{"item": "chess", "mean": 0.5000001}]]}])
def test_a_replica_that_differs_is_found(change):
    held = holdings()
    models = held["games"].models
    models["replica 1"] = models["replica 1"]._replace(**change)
    assert kinds(sale(), held) == {"wrong model"}


def test_only_a_report_that_got_no_answer_may_go_either_way():
    silence = holdings([SALE._replace(reward=0.0, amount=50_000)])
    in_doubt, refused = (sale(Report(0, "0.45", answers=answers)) for answers in ([NO_ANSWER, "late"], ["late"]))
    assert kinds(in_doubt, holdings()) == kinds(in_doubt, silence) == kinds(refused, silence) == set()
    assert kinds(refused, holdings()) == {"wrong reward"}


def test_a_degraded_answer_or_a_hidden_item_may_not_be_billed():
    silence = holdings([SALE._replace(reward=0.0, amount=50_000)])
    assert kinds(Visit("books", 1, degraded=[(0, 0.0)]), silence) == {"never shown"}
    assert kinds(Visit("books", 1, in_doubt=True), silence) == set()
    assert kinds(sale(Report(0, "0", shown=False, answers=["recorded"])), silence) == {"wrong reward"}


RECORD = [("saw", "view"), ("axe", "cart"), ("saw", "purchase")]
LESSONS = [Lesson((), "saw", "view"), Lesson(("saw",), "axe", "cart"), Lesson(("saw", "axe"), "saw", "purchase")]


@pytest.mark.parametrize(
    ("record", "lessons", "found"),
    [
        (RECORD, LESSONS, []),
        (RECORD[:2], LESSONS[:2], []),  # the last was never acknowledged
        (RECORD[:1], LESSONS, ["lost"]),
        (RECORD, LESSONS[1:], ["lost"]),
        (RECORD[:1] + RECORD, LESSONS, ["counted twice"]),
        (RECORD, LESSONS + LESSONS[1:], ["counted twice"] * 2),
        (RECORD[::-1], LESSONS, ["wrong record"]),
        (RECORD, [*LESSONS, Lesson((), "axe", "view")], ["invented"]),
    ],
)
def test_an_acknowledged_interaction_must_be_once_in_the_record_and_once_in_the_log(record, lessons, found):
    answers = (["recorded", "duplicate"], [NO_ANSWER, "duplicate"], [NO_ANSWER])
    actions = {"ann": [Action(*sent, told) for sent, told in zip(RECORD, answers, strict=True)]}
    assert [difference.kind for difference in check_interactions(actions, Browsing({"ann": record}, lessons))] == found


def test_a_seed_gives_one_plan_with_every_kind_of_fault():
    faults = plan(random.Random(7), 1000, len(KINDS))
    assert faults == plan(random.Random(7), 1000, len(KINDS)) != plan(random.Random(8), 1000, len(KINDS))
    assert {fault.kind for fault in faults} == set(KINDS)
