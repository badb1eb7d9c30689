"""Whether a log shows the learner to be better or worse than another policy: a verdict, and sentences for people."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from service.evaluation.estimates import ValueInterval, Weights, difference
from service.evaluation.values import Scores, Trace

Verdict = Literal["better", "worse", "unsettled", "not_covered", "inconsistent"]

MIN_EFFECTIVE_ROWS = 100  # below this, a few heavy rows decide, and a normal interval is not to be trusted
_LOGGED, _SINGLE = "the logging policy", "the best single item"


@dataclass(frozen=True)
class PolicyComparison:
    """The learner's value minus another policy's."""

    verdict: Verdict
    difference: ValueInterval | None
    """None where the log does not support both."""


def compare(scores: Scores, other: Trace) -> PolicyComparison:
    learner = scores.learner
    both = Weights.of(learner.weights), Weights.of(other.weights)
    for weights in both:
        if (support := weights.support) != "covered":
            return PolicyComparison(support, None)
    gain = difference(learner.terms - other.terms, learner.weights - other.weights, scores.bounds)
    if gain.low <= 0 <= gain.high or min(weights.effective_rows for weights in both) < MIN_EFFECTIVE_ROWS:
        return PolicyComparison("unsettled", gain)
    return PolicyComparison("better" if gain.low > 0 else "worse", gain)


def conclude(scores: Scores, logged: PolicyComparison, single: PolicyComparison) -> list[str]:
    weights = Weights.of(scores.learner.weights)
    if weights.support != "covered":
        return [f"The data settle nothing. {unsupported(weights.mean, 'the learner')}"]
    if logged.verdict == single.verdict == "unsettled":
        rewarded, rows = int((scores.rewards > 0).sum()), f"{scores.rows:,} row{'s' * (scores.rows > 1)}"
        return [
            f"The data settle nothing: {rows}, {rewarded:,} of them with a reward, cannot tell the "
            f"learner from {_LOGGED} or from {_SINGLE}. The effective sample size is {weights.effective_rows:,.0f}."
        ]
    return [_sentence(logged, _LOGGED, 1.0), _sentence(single, _SINGLE, float(scores.leader.weights.mean()))]


def unsupported(mean_weight: float, who: str) -> str:
    if mean_weight < 1:
        return (
            f"The log does not cover the choices of {who}: about {1 - mean_weight:.0%} of them are ones that the "
            "logging policy hardly ever made for such a visitor. Log with a holdout, so that every choice has a chance."
        )
    return (
        f"The propensities do not fit the rows: the choices of {who} are logged {mean_weight:.3g} times as often as "
        "they say. Check that column, and that no rows were filtered out by item or reward."
    )


def _sentence(comparison: PolicyComparison, other: str, mean_weight: float) -> str:
    gain = comparison.difference
    if gain is None:
        return unsupported(mean_weight, other)
    figures = f"{gain.value:+.3g} a row (95% interval {gain.low:+.3g} to {gain.high:+.3g})"
    if comparison.verdict != "unsettled":
        return f"The learner earns {'more' if comparison.verdict == 'better' else 'less'} than {other}: {figures}."
    caveat = "" if gain.low <= 0 <= gain.high else f", from an effective sample size below {MIN_EFFECTIVE_ROWS}"
    return f"The data do not settle whether the learner earns more than {other}: {figures}{caveat}."
