"""Nodes that deal in money, and what tests ask of them."""

from service.store.records import Late, decode_entry
from tests.processes import SECRET, wait_until

MONEY = {"unit": "EUR", "max_reward": 500, "margin": 0.3, "sale_days": 30, "refund_days": 60}


def seconds(count):
    return count / 86_400


def refer(referrer, seller, share=0.08, most=0.1, **terms):
    referrer.partner(seller, **{"referral_share": share} | terms)
    entry = next(peer for peer in seller.config["peers"] if peer["name"] == referrer.name)
    entry |= {"url": referrer.url, "max_referral_share": most, "secret": SECRET}
    if "share" not in entry:
        entry["calls"] = False


def show(node, peer, **fields):
    """An event with one item of the peer."""
    return wait_until(lambda: (event := node.recommend(only=[{"node": peer.name}], **fields))["items"] and event)


def follow(referrer, seller, **report):
    """Returns the token of a link that was followed. It asks again if a busy machine missed a short window."""
    report = report or {"followed": True}
    event = wait_until(lambda: referrer.feedback(event := show(referrer, seller), **report).status == 200 and event)
    return event["items"][0]["referral"]


def convert(seller, order, amount, referral=None, id=None):
    return seller.send("POST", "/v1/conversions", {"order": order, "amount": amount, "referral": referral, "id": id})


def await_owed(payer, payee, amount):
    assert payer.account(payee)["payable"] == amount
    wait_until(lambda: payee.account(payer)["receivable"] == amount)


def late_entries(redis, node):
    entries = (decode_entry(fields[b"v1"]) for _, fields in redis.xrange(node.keys.log))
    return [entry for entry in entries if isinstance(entry, Late)]


class Revisions:
    """What a node has learned late since this was made, as pairs of the earlier reward and the new one."""

    def __init__(self, redis, node):
        self._redis, self._node, self._seen = redis, node, len(late_entries(redis, node))

    def __call__(self):
        entries = late_entries(self._redis, self._node)[self._seen :]
        return [(outcome.earlier, outcome.reward) for entry in entries for outcome in entry.outcomes()]
