from collections import Counter
from dataclasses import replace

import pytest

from learner_core.offers import Call, Offer, respond
from learner_core.paper import Dcza
from learner_core.request import Ask, recommend
from learner_core.rules import NOTHING, Filter, Group, Rules, Selector
from learner_core.sampler import Sampler
from learner_core.setup import Feature, Item, Peer, Settings, Setup
from tests.learner_core.network import drive
from tests.learner_core.shorthand import lesson

FEATURES = (Feature("age", "number", 0.0, 100.0), Feature("device", "category", values=("phone", "desk")))
ITEMS = (Item("atlas", tags=("travel",)), Item("novel"))
PEERS = (Peer("p", share=("device",), block_tags=("adult",)), Peer("q"))
CONTEXT = {"age": 34.0, "device": "phone"}


def node(holdout=0.0, items=ITEMS, trained=True):
    """Tries everything once. Its order of preference is p, q, atlas, novel."""
    settings = Settings("dcza", holdout, explore_scale=0.0, split_scale=1000.0)
    learner = Dcza(Setup("books", FEATURES, items, PEERS, settings))
    learner.learn(lesson(CONTEXT, 0.4, item="atlas"))
    learner.learn(lesson(CONTEXT, 0.2, item="novel"))
    for peer, reward in [("p", 0.8), ("q", 0.6)] * trained:
        learner.learn(lesson(CONTEXT, reward, peer=peer, phase="train"))
        learner.learn(lesson(CONTEXT, reward, peer=peer))
    return learner


def willing(message):
    if isinstance(message, Ask):
        return dict.fromkeys(message.questions, 0)
    return Offer(Item(f"from {message.peer.name}"), True, 0.5)


def silent(message):
    return {} if isinstance(message, Ask) else None


def run(learner, reply=willing, **options):
    return drive(recommend(learner, CONTEXT, Sampler(0), **options), reply)


def shown(decisions):
    return [decision.item for decision in decisions]


def test_the_best_choice_is_shown():
    (decision,), (call,) = run(node())
    assert (decision.item, decision.phase, decision.probability) == ("from p", "exploit", 1.0)
    assert (decision.peer, call.peer) == ("p", PEERS[0])
    assert decision.scope == call.scope == 1


def test_a_slate_has_distinct_items_best_first_and_one_slot_for_each_peer():
    assert shown(run(node(), count=3)[0]) == ["from p", "from q", "atlas"]
    assert shown(run(node(), count=50)[0]) == ["from p", "from q", "atlas", "novel"]


def test_after_a_failed_call_the_visitor_gets_an_own_item_without_another_wait():
    (decision,), sent = run(node(), silent)
    assert (decision.item, decision.phase, decision.peer, len(sent)) == ("atlas", "fallback", None, 1)


def test_a_node_with_no_items_falls_back_on_another_peer():
    (decision,), _ = run(node(items=()), lambda call: willing(call) if call.peer.name == "q" else None)
    assert (decision.item, decision.phase) == ("from q", "fallback")
    assert run(node(items=()), silent)[0] == []


def test_a_peer_that_is_away_is_not_called():
    assert shown(run(node(), unavailable={"p", "stranger"})[0]) == ["from q"]


def test_a_peer_that_does_not_answer_a_question_is_not_called():
    decisions, (ask,) = run(node(trained=False), silent)
    assert (shown(decisions), set(ask.questions)) == (["atlas"], {"p", "q"})


def test_only_shared_features_leave_the_node():
    _, (ask, *calls) = run(node(trained=False), count=4)
    expected = {"p": {"device": "phone"}, "q": CONTEXT}
    assert {name: question.context for name, question in ask.questions.items()} == expected
    assert {call.peer.name: call.context for call in calls} == expected


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (Rules(exclude=[Selector("p"), Selector("books", "novel")]), ["from q", "atlas"]),
        (Rules(exclude=[Selector(tag="travel")]), ["from p", "from q", "novel"]),
        (Rules(only=[Selector("q"), Selector("books", "novel")]), ["from q", "novel"]),
        (Rules(only=[]), []),
    ],
)
def test_exclude_and_only_narrow_the_choices(rules, expected):
    assert shown(run(node(), count=4, rules=rules)[0]) == expected


def test_a_call_carries_the_blocked_tags_and_only_the_exclusions_that_concern_the_peer():
    rules = Rules(exclude=[Selector("p", "tent"), Selector("q", "kite"), Selector("books", "atlas"), Selector(tag="x")])
    _, (call,) = run(node(), rules=rules)
    assert call.filter == Filter(Group(frozenset({"tent"}), frozenset({"x", "adult"})))


def test_a_called_node_offers_its_best_allowed_item_and_never_forwards():
    assert respond(node(), CONTEXT, Sampler(0), 1) == Offer(ITEMS[0], True, 0.4)
    assert respond(node(), CONTEXT, Sampler(0), 1, Filter().blocking(["travel"])) == Offer(ITEMS[1], True, 0.2)
    assert respond(node(), CONTEXT, Sampler(0), 1, NOTHING) is None
    assert respond(node(items=()), CONTEXT, Sampler(0), 1) is None


def test_a_called_node_says_when_it_is_exploring():
    assert not respond(node(), CONTEXT, Sampler(0), 8).best_guess


def test_reported_probabilities_match_observed_frequencies():
    learner, sampler, requests = node(holdout=0.4), Sampler(1), 3000
    seen, reported, holdouts = Counter(), {}, 0
    for _ in range(requests):
        decisions, _ = drive(recommend(learner, CONTEXT, sampler, count=2), willing)
        holdouts += decisions[0].phase == "holdout"
        path = tuple(shown(decisions))
        seen.update([(), path[:1], path])
        reported |= {path[:1]: decisions[0].probability, path: decisions[1].probability}
    assert holdouts / requests == pytest.approx(0.4, abs=0.03)
    assert len(reported) == 4 + 4 * 3
    for path, probability in reported.items():
        before = seen[path[:-1]]
        assert seen[path] / before == pytest.approx(probability, abs=2 / before**0.5), path


def test_an_item_removed_while_a_peer_is_awaited_is_not_shown():
    learner = node()

    def reply(call):
        learner.configure(replace(learner.setup, items=(Item("new"), ITEMS[1])))

    assert shown(run(learner, reply)[0]) == ["novel"]


def test_a_peer_removed_while_questions_are_out_is_not_called():
    learner = node(trained=False)

    def reply(message):
        learner.configure(replace(learner.setup, peers=PEERS[1:]))
        return willing(message)

    _, sent = run(learner, reply, count=4)
    assert [message.peer.name for message in sent if isinstance(message, Call)] == ["q"]


def test_an_item_tagged_while_a_peer_is_awaited_obeys_the_rules():
    learner = node()

    def reply(call):
        learner.configure(replace(learner.setup, items=(Item("atlas", tags=("sold",)), ITEMS[1])))

    assert shown(run(learner, reply, rules=Rules(exclude=[Selector(tag="sold")]))[0]) == ["novel"]


def test_answers_about_a_cell_that_has_since_split_are_dropped():
    learner = node(trained=False)

    def reply(message):
        if isinstance(message, Call):
            return willing(message)
        for _ in range(1000):
            learner.learn(lesson(CONTEXT, 0.0, item="atlas"))
        return dict.fromkeys(message.questions, 500)

    (decision,), _ = run(learner, reply)
    assert (decision.scope, decision.answers) == (2, None)
