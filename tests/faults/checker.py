"""Compares what clients were told with the logs, the models and the ledgers.

The rules are those of docs/api.md and docs/sales.md, worked out here in fractions. It imports nothing from the product.
"""

from collections import Counter, defaultdict
from fractions import Fraction
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from tests.faults.story import ACKNOWLEDGED, NO_ANSWER, Account, Lesson

MILLION = 10**6
HIDDEN = "not shown"
UNKNOWN = "no reward"
FOLLOWED = "followed"
REWARD_DIGITS = 9
"""A log holds a reward as a float. Amounts are compared exactly."""


class Difference(NamedTuple):
    kind: str
    detail: str

    def __str__(self):
        return f"{self.kind}: {self.detail}"


def check(shops, visits, holdings):
    """`shops` and `holdings` are by name. Returns every difference."""
    closed, found, late = defaultdict(list), [], _LateMoney(shops, holdings)
    for name, held in holdings.items():
        for entry in held.log:
            if entry.buyer == name:
                closed[name, entry.visit].append(entry)
    for visit in visits:
        entries = closed.pop((visit.shop, visit.number), [])
        found += _check_answers(visit)
        found += _check_page(shops[visit.shop], visit, entries)
        found += _check_visit(shops[visit.shop], visit, entries, late)
        found += late.check(visit, entries)
    found += [Difference("invented", f"no client asked for {entries}") for entries in closed.values()]
    found += [Difference("invented", f"{at[0]} revises no slot with {each}") for at, each in late.revisions.items()]
    for name, held in holdings.items():
        found += check_models(name, held)
        for peer in shops[name].terms:
            found += _check_trade(name, shops[peer], holdings)
            found += _check_ledger(name, peer, holdings, late.owed)
    return found


class _LateMoney:
    """Follows each slot from its close to its last revision, at both nodes, and sums what is owed in the end."""

    def __init__(self, shops, holdings):
        self.owed = Counter()
        """In millionths, by payer and payee."""
        self.revisions = defaultdict(list)
        """Those not yet checked, by the node whose log has them, and the slot's buyer, visit and number."""
        self._shops = shops
        for name, held in holdings.items():
            for revision in held.revisions:
                self.revisions[name, *revision[:3]].append(revision)

    def booked(self, entry):
        """The slot's last reward at its buyer, learned or not."""
        revisions = self.revisions.get((entry.buyer, *entry[:3]))
        return revisions[-1].reward if revisions else _booked(entry)

    def check(self, visit, entries):
        shop, earned = self._shops[visit.shop], {}
        for slot, sales in visit.conversions.items():  # a sale is owed for, even if its link was hidden
            seller = self._shops[visit.answers[0].items[slot][0]]
            earned[slot] = _referred(shop, seller, sales)
            self.owed[seller.name, shop.name] += int(earned[slot][shop.name] * MILLION)
        for entry in entries:
            terms = shop.terms.get(entry.seller)
            if terms and terms.referral_share:
                rewards = earned.get(entry.slot, {}) if entry.followed else {}
            else:
                rewards = dict.fromkeys((shop.name, entry.seller), exact(self.booked(entry)))
                self.owed[shop.name, entry.seller] += _owed(terms, self.booked(entry))
            for name in {shop.name, entry.seller}:
                yield from self._check_revisions(name, entry, rewards.get(name, 0))

    def _check_revisions(self, name, entry, expected):
        """Each must take back just what the one before it gave."""
        revisions = self.revisions.pop((name, *entry[:3]), [])
        steps = [_booked(entry), *(revision.reward for revision in revisions)]
        if any(revision.is_learned != (entry.reward is not None) for revision in revisions):
            yield Difference("wrong reward", f"{name} learns only a part of {entry} and {revisions}")
        elif name != entry.buyer and entry.reward is None:
            return  # the seller is told no reward
        elif any(exact(each.earlier) != exact(step) for each, step in zip(revisions, steps, strict=False)):
            yield Difference("counted twice", f"{name} revises {entry} with {revisions}")
        elif exact(steps[-1]) != expected:
            yield Difference("wrong reward", f"{name} has {steps}, and not {float(expected)} at last, for {entry}")


def _referred(referrer, seller, sales):
    """What a link's orders earn each of the two. The share is rounded for each order."""
    orders, share = defaultdict(Fraction), Fraction(referrer.terms[seller.name].referral_share)
    for sale in sales:
        orders[sale.order] += Fraction(sale.amount)
    sums = [max(amount, 0) for amount in orders.values()]
    owed = sum(round(share * amount * MILLION) for amount in sums)
    return {referrer.name: Fraction(owed, MILLION), seller.name: Fraction(seller.margin) * sum(sums)}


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
    for sale in (sale for sales in visit.conversions.values() for sale in sales):
        if sale.answers.count("recorded") > 1:
            yield Difference("counted twice", f"{where}: recorded more than once: {sale}")
        if not sale.acknowledged or not set(sale.answers) <= {*ACKNOWLEDGED, NO_ANSWER}:
            yield Difference("wrong answer", f"{where}: {sale}")


def _check_page(shop, visit, entries):
    where, items = f"{shop.name}, visit {visit.number}", visit.answers[0].items if visit.answers else ()
    if len(set(items)) < len(items):
        yield Difference("wrong page", f"{where}: an item comes twice in {items}")
    for peer, terms in shop.terms.items():
        if sum(node == peer for node, _ in items) > max(terms.bids, 1):
            yield Difference("wrong page", f"{where}: {peer} has too many of {items}")
    for entry in entries:
        if entry.is_bid != bool(entry.seller in shop.terms and shop.terms[entry.seller].bids):
            yield Difference("wrong bid", f"{where}: the log has {entry}")


def _check_visit(shop, visit, entries, late):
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
            item, entry = items[slot] if items else None, logged[0] if logged else None
            yield from _check_slot(shop, where, item, reports, entry, late)


def _check_slot(shop, where, item, reports, entry, late):
    terms = shop.terms.get(item[0] if item else entry.seller)
    is_referral = bool(terms and terms.referral_share)
    allowed = _allowed(shop.silence, reports, is_referral)
    if entry is None:
        if HIDDEN not in allowed:
            yield Difference("lost", f"{where}: the log has nothing for {item}, with {reports}")
        return
    if item and item != (entry.seller, entry.item):
        yield Difference("wrong item", f"{where}: the client showed {item}, and the log has {entry}")
    # After an outage a slot may be booked and not learned, whatever its reward.
    if shop.silence == "ignore" and entry.reward is None:
        reward = UNKNOWN
    elif is_referral:  # its sales come as revisions
        reward = exact(_booked(entry)) or (FOLLOWED if entry.followed else 0)
    else:
        reward = exact(late.booked(entry))
    if reward not in allowed:
        kind = "lost" if not _booked(entry) and HIDDEN not in allowed else "wrong reward"
        expected = " or ".join(sorted(map(_in_words, allowed)))
        yield Difference(kind, f"{where}: the log has {_in_words(reward)}, expected {expected}, for {reports}")
    if entry.amount != (owed := _owed(terms, _booked(entry))):
        yield Difference("wrong amount", f"{where}: {entry.amount} millionths are booked, not {owed}, for {entry}")


def _in_words(result):
    return result if isinstance(result, str) else str(float(result))


def _allowed(silence, reports, is_referral):
    """A report that was never answered may or may not have been taken."""
    doubts = [at for at, report in enumerate(reports) if report.in_doubt]
    allowed = set()
    for count in range(len(doubts) + 1):
        for taken in combinations(doubts, count):
            counted = [r for at, r in enumerate(reports) if r.acknowledged or at in taken]
            allowed |= _result(silence, counted, is_referral)
    return allowed


def _result(silence, reports, is_referral):
    if not reports:
        return {UNKNOWN} if silence == "ignore" else {Fraction(0)}
    counted = reports[:1] if silence == "ignore" else reports
    if not all(report.shown for report in counted):
        return {HIDDEN}
    if is_referral:
        return {FOLLOWED if any(r.follows or Fraction(r.reward) > 0 for r in counted) else Fraction(0)}
    highest = {r.id: max(Fraction(same.reward) for same in counted if same.id == r.id) for r in counted}
    return {max(sum(highest.values()), Fraction(0))}


@lru_cache(2**16)
def exact(reward):
    return UNKNOWN if reward is None else round(Fraction(reward), REWARD_DIGITS)


def _owed(terms, reward):
    """In millionths. Python rounds a fraction half to even."""
    if terms is None:
        return 0
    return round((Fraction(terms.commission) + Fraction(terms.revenue_share) * exact(reward)) * MILLION)


def _booked(entry):
    return entry.unlearned_reward if entry.reward is None else entry.reward


def _trade(held, buyer, seller):
    return [entry for entry in held.log if (entry.buyer, entry.seller) == (buyer, seller)]


def _check_trade(buyer, shop, holdings):
    """So a bid that lost is in neither log, and one that won brings its memo back to a seller that makes memos."""
    seller, as_sold = shop.name, {"unlearned_reward": 0.0, "is_bid": False, "has_memo": shop.algorithm == "dcza-rank"}
    bought = Counter(entry._replace(**as_sold) for entry in _trade(holdings[buyer], buyer, seller))
    sold = Counter(_trade(holdings[seller], buyer, seller))
    for entry in bought - sold:
        yield Difference("lost", f"{seller}'s log lacks {entry}")
    for entry in sold - bought:
        kind = "counted twice" if bought[entry] else "invented"
        yield Difference(kind, f"{seller}'s log has {sold[entry]}, and {buyer}'s {bought[entry]}, of {entry}")


def _check_ledger(name, peer, holdings, owed):
    """Both sides of a trade are held to the buyer's log, which is held to what its clients were told."""
    bought, sold = _trade(holdings[name], name, peer), _trade(holdings[peer], peer, name)
    payable, receivable = Fraction(owed[name, peer], MILLION), Fraction(owed[peer, name], MILLION)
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
