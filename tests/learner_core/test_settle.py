import random
from fractions import Fraction

import pytest

from learner_core.impression import Impression, Outcome
from learner_core.settle import as_decimal, owed, total_reward
from tests.learner_core.shorthand import lesson


@pytest.mark.parametrize(
    ("commission", "share", "reward", "millionths"),
    [
        (0.05, 0.0, 1.0, 50_000),
        (0.1, 0.2, 1.0, 300_000),
        (0.0, 0.07, 19.99, 1_399_300),
        (0.0, 0.5, 0.000001, 0),
        (0.0, 0.5, 0.000003, 2),
        (0.0000004, 1.0, 0.0000004, 1),
        (0.000001, 1.0, 1e9, 10**15 + 1),
    ],
)
def test_what_is_owed_is_rounded_once_to_even(commission, share, reward, millionths):
    assert owed(commission, share, reward) == millionths


def test_what_is_owed_agrees_with_exact_fractions():
    source = random.Random(0)
    for _ in range(500):
        commission, share = Fraction(source.randrange(10**7), 10**7), Fraction(source.randrange(10**3), 10**3)
        reward = Fraction(source.randrange(10**13), 10**4)
        assert owed(float(commission), float(share), float(reward)) == round((commission + share * reward) * 10**6)


def test_amounts_print_with_six_decimals():
    assert [as_decimal(m) for m in (0, 50_000, -1, 10**15 + 1)] == [
        "0.000000",
        "0.050000",
        "-0.000001",
        "1000000000.000001",
    ]


def test_reports_add_up_to_no_less_than_zero():
    assert [total_reward(reports) for reports in ([], [0.1] * 10, [5.0, -2.0], [1.0, -3.0])] == [0, 1, 3, 0]


def test_a_peer_learns_only_the_features_that_it_was_shown():
    shown = Impression({"age": 3.0, "city": "x"}, "tent", "p", "train", scope=4, answers={"p": 3}, share=("age",))
    assert Outcome(shown, 1.0, 2).for_peer("books") == lesson({"age": 3.0}, 1.0, 2, "books", item="tent", scope=4)


def test_reports_add_up_as_decimals():
    assert total_reward([0.1, 0.2]) == 0.3
    assert total_reward([0.1, 0.2, -0.3]) == 0
