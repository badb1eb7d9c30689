"""Works out what is owed and what is to be learned from what the apps reported, and compares the nodes with that.

The rules are those of docs/sales.md, in fractions. It imports nothing from the product.
"""

from collections import Counter, defaultdict
from fractions import Fraction

from tests.faults.checker import MILLION, Difference, check_models, exact
from tests.faults.story import ACKNOWLEDGED, NO_ANSWER, Account


def check(shops, showings, holdings, late):
    """All but `showings` are by name. Returns every difference."""
    closed, revisions = defaultdict(list), defaultdict(list)
    for name, held in holdings.items():
        for entry in held.log:
            closed[name, entry.visit].append(entry)
        for revised in late[name].revisions:
            revisions[name, revised.visit].append(revised)
    found, counts, owed = [], Counter(), Counter()
    for showing in showings:
        found += _check_answers(showing, showing.number in late[showing.shop].followed)
        if not (seller := _seller(showing, closed[showing.shop, showing.number])):
            continue
        debt, rewards = _settle(shops, showing, seller, showing.number in late[showing.shop].followed)
        counts[showing.shop, seller] += 1
        owed.update(debt)
        for name, reward in rewards.items():
            key = name, showing.number
            found += _check_learning(
                f"{name}, visit {showing.number}", reward, closed.pop(key, []), revisions.pop(key, [])
            )
    left = (each for each in (*closed.values(), *revisions.values()) if each)
    found += [Difference("invented", f"no app was shown {each}") for each in left]
    for name, held in holdings.items():
        found += check_models(name, held)
        found += _check_ledger(name, held.ledger, shops.keys() - {name}, counts, owed)
    return found


def _check_answers(showing, closed_as_followed):
    where, follow = f"{showing.shop}, visit {showing.number}", showing.follow
    for error in showing.errors:
        yield Difference("wrong answer", f"{where}: {error}")
    if follow and not set(follow.answers) <= {*ACKNOWLEDGED, NO_ANSWER, "late"}:
        yield Difference("wrong answer", f"{where}: its follow got {follow.answers}")
    if not (follow and follow.in_doubt) and closed_as_followed != bool(follow and follow.acknowledged):
        yield Difference("invented" if closed_as_followed else "lost", f"{where}: the follow, after {follow}")
    for sale in showing.sales:
        if sale.answers.count("recorded") > 1 + sale.restores:
            yield Difference("counted twice", f"{where}: recorded more than once: {sale}")
        if not sale.acknowledged or not set(sale.answers) <= {*ACKNOWLEDGED, NO_ANSWER}:
            yield Difference("wrong answer", f"{where}: {sale}")


def _seller(showing, entries):
    """Only where the app got no answer does the log say whether an item was shown."""
    if showing.answers:
        return showing.answers[0].items[0][0]
    return entries[0].seller if entries and showing.in_doubt else None


def _settle(shops, showing, seller, is_followed):
    """Gives the millionths that are owed, by payer and payee, and the reward that each node is to end with."""
    shop, orders = shops[showing.shop], defaultdict(Fraction)
    for sale in showing.sales:
        orders[sale.order] += Fraction(sale.amount)
    deal, total = shop.deals.get(seller), max(sum(orders.values()), 0)
    if deal and deal.is_referral:
        sums = [max(amount, 0) for amount in orders.values()]
        share = sum(round(Fraction(deal.referral_share) * amount * MILLION) for amount in sums)
        rewards = {shop.name: Fraction(share, MILLION), seller: Fraction(shops[seller].margin) * sum(sums)}
        return {(seller, shop.name): share}, rewards if is_followed else dict.fromkeys(rewards, 0)
    rewards = dict.fromkeys((shop.name, seller), Fraction(shop.margin) * total)
    if not deal:
        return {}, rewards
    debt = round((Fraction(deal.commission) + Fraction(deal.revenue_share) * total) * MILLION)
    return {(shop.name, seller): debt}, rewards


def _check_learning(where, expected, entries, revisions):
    """Each revision must take back just what the one before it taught. A slot that was not learned takes none."""
    if len(entries) != 1:
        yield Difference("counted twice" if entries else "lost", f"{where}: the log has {entries}")
    elif entries[0].reward is None:
        if revisions:
            yield Difference("invented", f"{where}: was never learned, and has {revisions}")
    else:
        steps = [entries[0].reward, *(each.reward for each in revisions)]
        if any(exact(each.earlier) != exact(step) for each, step in zip(revisions, steps, strict=False)):
            yield Difference("counted twice", f"{where}: closed at {steps[0]}, and then has {revisions}")
        elif exact(steps[-1]) != expected:
            yield Difference("wrong reward", f"{where}: learned {steps}, and not {float(expected)} at last")


def _check_ledger(name, ledger, peers, counts, owed):
    for peer in sorted(peers):
        payable, receivable = (Fraction(owed[pair], MILLION) for pair in ((name, peer), (peer, name)))
        expected = Account(counts[name, peer], payable, counts[peer, name], receivable)
        for column, right, booked in zip(Account._fields, expected, ledger[peer], strict=True):
            if booked != right:
                booked, right = (n if isinstance(n, int) else f"{float(n):.6f}" for n in (booked, right))
                yield Difference("wrong ledger", f"{name}'s account of {peer}: {column} is {booked}, not {right}")
