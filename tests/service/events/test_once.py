"""A reward counts once: when repeated, sent to two replicas at once, late, or resent after a lost reply."""

import random
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import msgspec
import pytest

from service.store.records import PAGE_HEADER
from tests.processes import wait_until
from tests.relay import Relay
from tests.servers import RedisServer
from tests.service.peers.partner import Partner
from tests.service.stored import agreed, await_recovery, await_window_end, closed_slots, nodes_on

pytestmark = pytest.mark.slow

WINDOW_S = 5
PARTNER = [{"node": "partner"}]


class Shop:
    """Two replicas that reach their Redis through a relay, and buy from a partner at 0.05 and a tenth of the reward."""

    def __init__(self, nodes, relay, partner, silence):
        self.redis, self.relay, self.partner, self.silence = nodes.redis, relay, partner, silence
        feedback = {"silence": silence, "window_s": WINDOW_S, "max_reward": 1e6}
        self.one = nodes.make(node={"redis": relay.url}, feedback=feedback)
        self.one.partner(partner, commission=0.05, revenue_share=0.1)
        self.other = nodes.replica(self.one)
        self.replicas = [self.one, self.other]
        nodes.start(*self.replicas)

    def buy(self, replica, age=None, **fields):
        return replica.recommend({"age": age}, only=PARTNER, **fields)

    def begin(self):
        await_recovery(*self.replicas)
        self.one.settle()
        self._before = self._totals()

    def assert_counted(self, *rewarded):
        """Since `begin`, these events and no others were logged, learned, booked and sent, once each.

        A reward of None stands for silence. Under `silence = "zero"`, an outage may leave any slot unlearned.
        """
        await_recovery(*self.replicas)
        self.one.settle()
        rewards = []
        for event, reward in rewarded:
            (closed,) = closed_slots(self.redis, self.one, event)
            may_be_unlearned = reward is None or self.silence == "zero"
            assert closed.reward == (reward or 0) or (closed.reward is None and may_be_unlearned)
            rewards.append(closed.reward)
        known = [reward for reward in rewards if reward is not None]
        amount = Decimal("0.05") * len(rewards) + Decimal("0.1") * sum(reward or 0 for _, reward in rewarded)
        gained = [now - before for now, before in zip(self._totals(), self._before, strict=True)]
        assert gained[1:] == [len(rewards), len(rewards), amount, len(rewards), amount]
        agreed(self.replicas, self._before[0] + len(known))

    def _totals(self):
        logged = self.redis.xlen(self.one.keys.log)
        wait_until(lambda: self.one.status()["learning_lag_s"] == 0)
        account = self.one.account(self.partner)
        sent = {o["sequence"]: o["outcome"] for batch in self.partner.messages("outcomes") for o in batch["outcomes"]}
        billed = sum(Decimal(outcome["amount"]) for outcome in sent.values())
        return self.one.status()["learned"], logged, account["bought"], Decimal(account["payable"]), len(sent), billed


@pytest.fixture(scope="module", params=["zero", "ignore"])
def running(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("once")
    server = RedisServer(folder)
    with Relay(server.port) as relay, Partner() as partner, nodes_on(server, folder) as nodes:
        yield Shop(nodes, relay, partner, request.param)


@pytest.fixture
def shop(running):
    running.begin()
    return running


def at_once(action, arguments):
    with ThreadPoolExecutor(len(arguments)) as threads:
        return list(threads.map(action, arguments))


def unique_age():
    """An age, and the bytes that it is stored as."""
    age = random.uniform(1, 99)
    return age, msgspec.msgpack.encode(age)


def test_the_same_report_to_both_replicas_at_once_counts_once(shop):
    events = []
    for replica in shop.replicas * 5:
        events.append(shop.buy(replica))
        answers = at_once(lambda to: to.feedback(events[-1], reward=2).json["status"], shop.replicas * 3)
        assert sorted(answers) == ["duplicate"] * 5 + ["recorded"]
    shop.assert_counted(*((event, 2) for event in events))


def test_one_event_id_to_both_replicas_at_once_is_one_event(shop):
    events = []
    for _ in range(10):
        id = secrets.token_hex(4)
        event, *others = at_once(lambda to, id=id: shop.buy(to, event_id=id), shop.replicas * 2)
        assert others == [event] * 3
        assert shop.other.feedback(event).json["status"] == "recorded"
        events.append(event)

    def ask(age):
        body = {"context": {"age": age}, "only": PARTNER, "event_id": "contested"}
        return shop.replicas[age].send("POST", "/v1/recommend", body).status

    assert sorted(at_once(ask, [0, 1])) == [200, 409]
    shop.assert_counted(({"event_id": "contested"}, None), *((event, 1) for event in events))


def test_feedback_that_races_the_end_of_the_window_counts_if_and_only_if_acknowledged(shop):
    def report_after(delay_s):
        event = shop.buy(shop.one)
        time.sleep(delay_s)
        answers = at_once(lambda to: to.feedback(event), shop.replicas)
        assert {answer.status for answer in answers} <= {200, 410}
        said = [answer.json["status"] for answer in answers if answer.status == 200]
        assert said.count("recorded") == bool(said)
        return event, 1 if said else None

    raced = at_once(report_after, [0, *(WINDOW_S - 0.004 * n for n in range(30)), WINDOW_S + 0.1])
    assert (raced[0][1], raced[-1][1]) == (1, None)
    shop.assert_counted(*raced)


@pytest.mark.parametrize("running", ["zero"], indirect=True)
def test_of_reports_that_rise_until_the_window_ends_the_last_acknowledged_counts(shop):
    event = shop.buy(shop.one)

    def raise_until_late(first):
        reward = first
        while (answer := shop.replicas[first].feedback(event, reward=reward)).status == 200:
            reward += 2
        assert answer.status == 410
        return reward - 2

    shop.assert_counted((event, max(at_once(raise_until_late, [0, 1]))))


def test_a_report_resent_after_a_lost_reply_counts_once(shop):
    event = shop.buy(shop.one)
    shop.relay.lose_reply(event["event_id"].encode())
    assert shop.one.feedback(event, reward=3).status == 503
    assert shop.other.feedback(event, reward=3).json["status"] == "duplicate"
    shop.assert_counted((event, 3))


def closing(event):
    """What only the command that closes it holds: its id, and then a header as the next argument."""
    return b"%s\r\n$%d\r\n" % (event["event_id"].encode(), PAGE_HEADER.size)


def test_a_close_that_loses_its_reply_or_lands_late_counts_once(shop):
    event = shop.buy(shop.one)
    trap = shop.relay.lose_reply(closing(event))
    assert shop.one.feedback(event).json["status"] == "recorded"
    assert trap.answered.wait(30)

    late = shop.buy(shop.one)
    trap = shop.relay.hold(closing(late))
    assert shop.one.feedback(late).json["status"] == "recorded"
    shop.one.settle()  # by another close than the one held
    trap.release.set()
    assert trap.answered.wait(30)
    shop.assert_counted((event, 1), (late, 1))


def test_a_store_that_loses_its_reply_or_lands_late_bills_nothing(shop):
    age, stored_age = unique_age()
    shop.relay.lose_reply(stored_age)
    assert shop.buy(shop.one, age)["degraded"]
    await_recovery(shop.one)

    trap = shop.relay.hold(stored_age)
    assert shop.buy(shop.one, age)["degraded"]
    await_recovery(shop.one)
    trap.release.set()
    assert trap.answered.wait(30)
    shop.assert_counted()


def test_a_request_resent_after_a_lost_reply_is_one_event(shop):
    age, stored_age = unique_age()
    shop.relay.lose_reply(stored_age)
    assert shop.buy(shop.one, age, event_id="resent")["degraded"]
    event = shop.buy(shop.other, age, event_id="resent")
    await_recovery(shop.one)  # so its void has come, before the resent request or after it
    assert shop.other.feedback(event).json["status"] == "recorded"
    shop.assert_counted((event, 1))


def test_an_outage_longer_than_the_window_keeps_a_reward_and_bills_no_item_that_was_not_returned(shop):
    rewarded, silent, port = shop.buy(shop.one), shop.buy(shop.one), shop.relay.target
    assert shop.other.feedback(rewarded).json["status"] == "recorded"
    age, stored_age = unique_age()
    shop.relay.lose_reply(stored_age, then_cut=True)
    assert shop.buy(shop.one, age)["degraded"]
    await_window_end(shop.redis, WINDOW_S)
    shop.relay.target = port
    shop.assert_counted((rewarded, 1), (silent, None))
    assert closed_slots(shop.redis, shop.one, silent)[0].reward is None


@pytest.mark.parametrize("running", ["zero"], indirect=True)
def test_a_callers_outcomes_resent_after_a_lost_reply_count_once(shop):
    age, stored_age = unique_age()
    outcome = {"item": "atlas", "amount": "0.25", "day": "2025-01-01", "reward": 1, "context": {"age": age}}
    batch, learned = {"outcomes": [{"sequence": 1, "outcome": outcome}]}, shop.one.status()["learned"]
    shop.relay.lose_reply(stored_age)
    assert shop.partner.send(shop.one, "outcomes", batch).status == 503
    assert shop.partner.send(shop.other, "outcomes", batch).json["applied"] == 0
    agreed(shop.replicas, learned + 1)
    account = shop.one.account(shop.partner)
    assert (account["sold"], account["receivable"]) == (1, "0.250000")
