"""Compares what clients were told with the logs, the models and the ledgers.

The rules are those of docs/api.md, worked out here in fractions. It imports nothing from the product.
"""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from tests.faults.story import ACKNOWLEDGED, NO_ANSWER, Account, Lesson

MILLION = 10**6
HIDDEN = "not shown"
UNKNOWN = "no reward"
REWARD_DIGITS = 9
"""A log holds a reward as a float. Amounts are compared exactly."""


class Difference(NamedTuple):
    kind: str
    detail: str

    def __str__(self):
        return f"{self.kind}: {self.detail}"


def check(shops, visits, holdings):
    """`shops` and `holdings` are by name. Returns every difference."""
    closed = defaultdict(list)
    for name, held in holdings.items():
        for entry in held.log:
            if entry.buyer == name:
                closed[name, entry.visit].append(entry)
    found = []
    for visit in visits:
        found += _check_answers(visit)
        found += _check_visit(shops[visit.shop], visit, closed.pop((visit.shop, visit.number), []))
    found += [Difference("invented", f"no client asked for {entries}") for entries in closed.values()]
    for name, held in holdings.items():
        found += check_models(name, held)
        for peer, terms in shops[name].terms.items():
            found += _check_trade(name, peer, holdings)
            found += _check_ledger(name, peer, terms, shops[peer].terms[name], holdings)
    return found


def check_interactions(actions, held):
    """`actions` are by visitor. Each sent one after another, and none after one that was never acknowledged."""
    found, expected, in_doubt = [], Counter(), Counter()
    for visitor, sent in actions.items():
        record, told = held.records[visitor], [(action.item, action.kind) for action in sent]
        sure = sum(action.acknowledged for action in sent)
        if record not in (told, told[:sure]):
            kind = "lost" if len(record) < sure else "counted twice" if len(record) > len(told) else "wrong record"
            found.append(Difference(kind, f"{visitor}'s record is {record}, after {sent}"))
        for at, action in enumerate(sent):
            lesson = Lesson(tuple(item for item, _ in told[:at]), action.item, action.kind)
            (expected if action.acknowledged else in_doubt)[lesson] += 1
            if action.answers.count("recorded") > 1:
                found.append(Difference("counted twice", f"{visitor}: recorded more than once: {action}"))
            if not set(action.answers) <= {*ACKNOWLEDGED, NO_ANSWER}:
                found.append(Difference("wrong answer", f"{visitor}: {action}"))
    logged = Counter(held.lessons)
    found += [Difference("lost", f"the log lacks {lesson}") for lesson in expected - logged]
    for lesson in logged - expected - in_doubt:
        kind = "counted twice" if expected[lesson] or in_doubt[lesson] else "invented"
        found.append(Difference(kind, f"the log has {logged[lesson]}, not {expected[lesson]}, of {lesson}"))
    return found


def _check_answers(visit):
    where = f"{visit.shop}, visit {visit.number}"
    for error in visit.errors:
        yield Difference("wrong answer", f"{where}: {error}")
    if len(set(visit.answers)) > 1:
        yield Difference("wrong answer", f"{where}: one event id got {visit.answers}")
    for report in visit.reports:
        answers = set(report.answers)
        if report.answers.count("recorded") > 1:
            yield Difference("counted twice", f"{where}: recorded more than once: {report}")
        if not answers <= {*ACKNOWLEDGED, NO_ANSWER, "late"}:
            yield Difference("wrong answer", f"{where}: {report}")


def _check_visit(shop, visit, entries):
    items = visit.answers[0].items if visit.answers else ()
    for slot in sorted({*range(len(items)), *(entry.slot for entry in entries)}):
        where = f"{shop.name}, visit {visit.number}, slot {slot}"
        logged = [entry for entry in entries if entry.slot == slot]
        reports = [report for report in visit.reports if report.slot == slot]
        if len(logged) > 1:
            yield Difference("counted twice", f"{where}: the log has {logged}")
        elif slot >= len(items) and (items or not visit.in_doubt):
            yield Difference("never shown", f"{where}: the log has {logged[0]}, and the client has {visit}")
        else:
            yield from _check_slot(shop, where, items[slot] if items else None, reports, logged[0] if logged else None)


def _check_slot(shop, where, item, reports, entry):
    allowed = _allowed(shop.silence, reports)
    if entry is None:
        if HIDDEN not in allowed:
            yield Difference("lost", f"{where}: the log has nothing for {item}, with {reports}")
        return
    if item and item != (entry.seller, entry.item):
        yield Difference("wrong item", f"{where}: the client showed {item}, and the log has {entry}")
    # After an outage a slot may be booked and not learned, whatever its reward.
    reward = exact(_booked(entry) if shop.silence == "zero" else entry.reward)
    if reward not in allowed:
        kind = "lost" if not _booked(entry) and HIDDEN not in allowed else "wrong reward"
        expected = sorted(str(each if isinstance(each, str) else float(each)) for each in allowed)
        yield Difference(kind, f"{where}: the log has {entry.reward}, expected {' or '.join(expected)}, for {reports}")
    if entry.amount != (owed := _owed(shop.terms.get(entry.seller), entry)):
        yield Difference("wrong amount", f"{where}: {entry.amount} millionths are booked, not {owed}, for {entry}")


def _allowed(silence, reports):
    """A report that was never answered may or may not have been taken."""
    doubts = [at for at, report in enumerate(reports) if report.in_doubt]
    allowed = set()
    for count in range(len(doubts) + 1):
        for taken in combinations(doubts, count):
            allowed |= _result(silence, [r for at, r in enumerate(reports) if r.acknowledged or at in taken])
    return allowed


def _result(silence, reports):
    if not reports:
        return {UNKNOWN} if silence == "ignore" else {Fraction(0)}
    counted = reports[:1] if silence == "ignore" else reports
    if not all(report.shown for report in counted):
        return {HIDDEN}
    highest = {r.id: max(Fraction(same.reward) for same in counted if same.id == r.id) for r in counted}
    return {max(sum(highest.values()), Fraction(0))}


def exact(reward):
    return UNKNOWN if reward is None else round(Fraction(reward), REWARD_DIGITS)


def _owed(terms, entry):
    """In millionths. Python rounds a fraction half to even."""
    if terms is None:
        return 0
    return round((Fraction(terms.commission) + Fraction(terms.revenue_share) * exact(_booked(entry))) * MILLION)


def _booked(entry):
    return entry.unlearned_reward if entry.reward is None else entry.reward


def _trade(held, buyer, seller):
    return [entry for entry in held.log if (entry.buyer, entry.seller) == (buyer, seller)]


def _check_trade(buyer, seller, holdings):
    bought = Counter(entry._replace(unlearned_reward=0.0) for entry in _trade(holdings[buyer], buyer, seller))
    sold = Counter(_trade(holdings[seller], buyer, seller))
    for entry in bought - sold:
        yield Difference("lost", f"{seller}'s log lacks {entry}")
    for entry in sold - bought:
        kind = "counted twice" if bought[entry] else "invented"
        yield Difference(kind, f"{seller}'s log has {sold[entry]}, and {buyer}'s {bought[entry]}, of {entry}")


def _check_ledger(name, peer, our_terms, their_terms, holdings):
    """Both sides of a trade are held to the buyer's log, which is held to what its clients were told."""
    bought, sold = _trade(holdings[name], name, peer), _trade(holdings[peer], peer, name)
    payable = Fraction(sum(_owed(our_terms, entry) for entry in bought), MILLION)
    receivable = Fraction(sum(_owed(their_terms, entry) for entry in sold), MILLION)
    expected = Account(len(bought), payable, len(sold), receivable)
    for column, right, booked in zip(Account._fields, expected, holdings[name].ledger[peer], strict=True):
        if booked != right:
            booked, right = (n if isinstance(n, int) else f"{float(n):.6f}" for n in (booked, right))
            yield Difference("wrong ledger", f"{name}'s account of {peer}: {column} is {booked}, not {right}")


def check_models(name, held):
    rewards = sum(entry.reward is not None for entry in held.log)
    first, reference = next(iter(held.models.items()))
    for process, model in held.models.items():
        if model.learned != rewards:
            yield Difference("wrong model", f"{name}, {process}: learned {model.learned}; the log has {rewards}")
        for ours, theirs in zip(model.explanations, reference.explanations, strict=True):
            if ours != theirs:
                yield Difference("wrong model", f"{name}: {process} explains {ours}, and {first} {theirs}")
                break
