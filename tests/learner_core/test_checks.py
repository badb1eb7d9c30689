"""What every algorithm must do."""

import dataclasses
import itertools
import json
import math
import random
import sys
from dataclasses import replace

import numpy as np
import pytest

from learner_core.algorithms import ALGORITHMS, create, inspect, warm_up
from learner_core.impression import MAX_SCOPE
from learner_core.learner import Bid, Question, Snapshot
from learner_core.paper import practical_settings
from learner_core.sampler import Sampler
from learner_core.setup import MAX_FEATURES, Candidates, Feature, Item, Peer, Settings, Setup
from tests.learner_core.network import visit
from tests.learner_core.shorthand import altered, everything, explain, lesson, offer_of, policy_of

FEATURES = (Feature("x", "number", 0.0, 1.0), Feature("c", "category", values=("a", "b")))
ITEMS = (Item("low"), Item("high", 0.1), Item("poor"))
PEERS = (Peer("p", 0.05), Peer("q", 0.0, 0.2))
PROBES = [{"x": 0.1, "c": "a"}, {"x": 0.9, "c": "b"}, {"x": 0.6}, {"c": "new"}, {}]
SCOPES = [None, 1, 2, 3, 8, MAX_SCOPE]


@pytest.fixture(params=ALGORITHMS)
def algorithm(request):
    return request.param


@pytest.fixture
def setup(algorithm):
    settings = practical_settings(algorithm, len(FEATURES), 3000)
    return Setup("node", FEATURES, ITEMS, PEERS, replace(settings, max_peer_items=len(ITEMS)))


def only(setup, among):
    chosen = [setup.candidates[place] for place in np.flatnonzero(among)]
    return Candidates.of([c for c in chosen if isinstance(c, Item)], [c for c in chosen if isinstance(c, Peer)])


def with_settings(setup, **changes):
    return replace(setup, settings=replace(setup.settings, **changes))


def log(count, seed=0):
    """Outcomes of every kind. The item `low` earns on low x, and `high` on high x."""
    source = random.Random(seed)
    for _ in range(count):
        x = source.random()
        context = {"x": x, "c": source.choice("ab")}
        name = source.choice(["low", "high", "poor", "p", "q"])
        chance = {"low": 0.9 if x < 0.5 else 0.1, "high": 0.1 if x < 0.5 else 0.9, "poor": 0.05}.get(name, 0.3)
        outcome = lesson(context, float(source.random() < chance), scope=source.choice(SCOPES))
        if name in "pq":
            phase = source.choice(["explore", "train", "exploit", "fallback", "holdout"])
            answers = {name: source.choice([None, 0, 50])}
            yield altered(outcome, peer=name, phase=phase, best_guess=phase != "train", answers=answers, estimate=0.3)
        else:
            yield altered(outcome, item=name, caller=source.choice([None, None, "p"]))


def with_revisions(outcomes):
    for step, outcome in enumerate(outcomes):
        yield outcome
        if step % 7 == 0:
            yield altered(outcome, reward=step % 3 / 2, earlier=outcome.reward)


def teach(learner, outcomes):
    for outcome in outcomes:
        learner.learn(outcome)
    return learner


def stored(snapshot):
    """As it comes back from storage: through JSON, and in arrays that cannot be written."""
    arrays = {name: np.frombuffer(a.tobytes(), a.dtype.str).reshape(a.shape) for name, a in snapshot.arrays.items()}
    return Snapshot(snapshot.version, json.loads(json.dumps(snapshot.state, allow_nan=False)), arrays)


def model(learner):
    snapshot = stored(learner.snapshot())
    return snapshot.state, {name: (array.shape, array.tobytes()) for name, array in snapshot.arrays.items()}


def readings(learner, contexts=PROBES):
    """The result of every kind of read."""
    setup, result = learner.setup, [inspect(learner).cell_count(), list(inspect(learner).cells(0, 20))]
    for context in contexts:
        policies = [offer_of(learner, context, scope) for scope in SCOPES if setup.items]
        if len(setup.candidates):
            policies.append(policy_of(learner, context, everything(setup), {"p": 10**30, "q": None, "stranger": 1}))
            result.append(dict(learner.questions(context, setup.candidates)))
        result += [(p.probability.tolist(), p.net.tolist(), p.spread.tolist(), p.phase) for p in policies]
        result += [learner.answer(Question(context, scope)) for scope in SCOPES]
        result.append(list(explain(learner, context)))
    return result


def assert_distribution(policy, among):
    assert policy.probability.sum() == pytest.approx(1)
    assert (policy.probability >= 0).all() and not policy.probability[~among].any()
    assert np.isfinite(policy.net[among]).all() and np.isfinite(policy.spread[among]).all()
    assert (policy.spread[among] >= 0).all()


def assert_sane(learner, contexts=PROBES):
    setup = learner.setup
    json.dumps(readings(learner, contexts), allow_nan=False, default=dataclasses.asdict)
    for context in contexts:
        if len(setup.candidates):
            assert_distribution(policy_of(learner, context), everything(setup))
        estimates = explain(learner, context)
        assert len(estimates) == len(setup.candidates)
        assert all(0 <= e.low <= e.mean <= e.high <= setup.settings.max_reward for e in estimates)


def means(learner, context):
    names = [item.id for item in learner.setup.items] + [peer.name for peer in learner.setup.peers]
    return {name: estimate.mean for name, estimate in zip(names, explain(learner, context), strict=True)}


def test_it_warms_up_and_starts_out_uncertain(algorithm, setup):
    warm_up(algorithm)
    learner = create(setup)
    assert_sane(learner)
    assert all(estimate.high - estimate.low > 0.3 for estimate in explain(learner, PROBES[0]))
    assert (policy_of(learner, PROBES[0]).spread > 0.05).all()


def test_reads_do_not_change_what_is_learned(setup):
    quiet, busy = create(setup), create(setup)
    for step, outcome in enumerate(log(300)):
        if step % 30 == 0:
            readings(busy, [outcome.shown.context, {"c": f"new {step}"}])
        quiet.learn(outcome)
        busy.learn(outcome)
    assert model(quiet) == model(busy) != model(create(setup))
    assert readings(quiet) == readings(busy)


@pytest.mark.parametrize("stop", [0, 1, 40, 300])
@pytest.mark.parametrize("practical", [True, False])
def test_restoring_a_snapshot_equals_never_having_stopped(algorithm, setup, stop, practical):
    setup = setup if practical else replace(setup, settings=Settings(algorithm))
    outcomes, smaller = list(with_revisions(log(500))), replace(setup, items=ITEMS[1:], peers=PEERS[1:])
    original = teach(create(setup), outcomes[:stop])
    original.configure(smaller)
    restored = create(smaller, stored(original.snapshot()))
    assert readings(restored) == readings(original)
    for learner in (original, restored):
        teach(learner, outcomes[stop:]).configure(setup)
    assert model(restored) == model(original)
    assert readings(restored) == readings(original)


def test_a_restored_learner_shares_nothing_with_the_original(setup):
    original = teach(create(setup), log(100))
    before = model(original)
    teach(create(setup, original.snapshot()), log(100, seed=1))
    assert model(original) == before


def test_a_snapshot_of_an_unknown_version_is_refused(setup):
    with pytest.raises(ValueError, match="version"):
        create(setup, replace(create(setup).snapshot(), version=999))


@pytest.mark.parametrize("learned", [0, 30, 600])
def test_probabilities_sum_to_one_over_the_allowed_choices(setup, learned):
    learner = teach(create(setup), log(learned))
    for allowed in itertools.product([False, True], repeat=5):
        among = np.array(allowed)
        if among.any():
            assert all(among[setup.peer_choice[name]] for name in learner.questions(PROBES[0], only(setup, among)))
            assert_distribution(policy_of(learner, PROBES[0], among, {}), among)
        if among.any() and not among[3:].any():
            for scope in SCOPES:
                assert_distribution(offer_of(learner, PROBES[0], scope, among[:3]), among[:3])
        assert tuple(among) == allowed


@pytest.mark.parametrize("places", [[0], [1, 2, 203], [150, 204], range(0, 205, 2)])
def test_candidates_score_the_same_whatever_others_are_given(setup, places):
    setup = replace(setup, items=ITEMS + tuple(Item(str(id)) for id in range(200)))
    learner, among = teach(create(setup), log(600)), np.isin(range(205), places)
    few = learner.score(PROBES[0], only(setup, among)).policy(np.ones(len(places), bool))
    whole = policy_of(learner, PROBES[0], among)
    assert few.net == pytest.approx(whole.net[among])
    assert few.probability == pytest.approx(whole.probability[among], abs=1e-5)


def test_equal_choices_are_equally_likely(setup):
    setup = replace(setup, items=(Item("a"), Item("b"), Item("c")), peers=())
    assert policy_of(create(setup), PROBES[0]).probability == pytest.approx([1 / 3] * 3)


def test_net_reward_takes_off_costs_for_own_visitors_only(setup):
    learner, context = teach(create(setup), log(600)), PROBES[1]
    mean = np.array([estimate.mean for estimate in explain(learner, context)])
    net = mean * [1, 1, 1, 1, 0.8] - [0, 0.1, 0, 0.05, 0]
    assert [estimate.net for estimate in explain(learner, context)] == pytest.approx(net)
    assert policy_of(learner, context).net == pytest.approx(net)
    assert offer_of(learner, context, None).net[:3] == pytest.approx(mean[:3])


def test_rewards_are_in_the_nodes_unit_and_capped(setup):
    in_ones = teach(create(setup), log(300))
    large = (altered(o, reward=o.reward * 1e9, estimate=o.shown.estimate and o.shown.estimate * 50) for o in log(300))
    in_fifties = teach(create(with_settings(setup, max_reward=50.0)), large)
    assert means(in_fifties, PROBES[0]) == pytest.approx({k: 50 * v for k, v in means(in_ones, PROBES[0]).items()})


def test_training_does_not_count_against_the_peer(setup):
    def after(reward):
        trainings = [lesson(PROBES[0], reward, peer="p", phase="train", best_guess=False)] * 5
        played = [lesson(PROBES[0], 1.0, peer="p", phase="explore")] * 40
        return means(teach(create(setup), played + trainings + played[:1]), PROBES[0])["p"]

    assert after(0.0) == pytest.approx(after(1.0), abs=0.001)
    assert after(0.0) > 0.7


def test_adding_and_reordering_choices_keeps_what_was_learned(setup):
    learner = teach(create(setup), log(1500))
    before = means(learner, PROBES[0])
    changed = replace(setup, items=(Item("new"), *ITEMS[::-1]), peers=(Peer("r"), *PEERS[::-1]))
    assert learner.keeps_learning(changed)
    learner.configure(changed)
    after = means(learner, PROBES[0])
    assert [after[item.id] for item in ITEMS] == pytest.approx([before[item.id] for item in ITEMS])
    assert_sane(teach(learner, log(20)))


def test_a_removed_choice_still_learns_and_is_remembered(setup):
    steady, changing = (teach(create(setup), log(300)) for _ in range(2))
    smaller = replace(setup, items=ITEMS[1:], peers=PEERS[1:])
    assert changing.keeps_learning(smaller)
    changing.configure(smaller)
    assert list(means(changing, {})) == ["high", "poor", "q"]
    for learner in (steady, changing):
        teach(learner, log(300, seed=1)).configure(setup)
    for context in PROBES:
        assert means(changing, context) == pytest.approx(means(steady, context))


def test_an_item_and_a_peer_may_share_a_name(setup):
    learner = create(replace(setup, items=(Item("p"),), peers=(Peer("p"),)))
    teach(learner, [lesson({}, 1.0, item="p"), lesson({}, 0.0, peer="p")] * 100)
    item, peer = explain(learner, {})
    assert item.mean > 0.7 and peer.mean < 0.3


def test_another_algorithm_cannot_keep_the_learning(algorithm, setup):
    for other in ALGORITHMS:
        assert create(setup).keeps_learning(with_settings(setup, algorithm=other)) == (other == algorithm)


@pytest.mark.parametrize("empty", [["features"], ["items"], ["peers"], ["features", "items", "peers"]])
def test_a_node_may_lack_features_items_or_peers(setup, empty):
    setup = replace(setup, **dict.fromkeys(empty, ()))
    learner = teach(create(setup), log(150))
    assert_sane(learner)
    assert readings(create(setup, stored(learner.snapshot()))) == readings(learner)


def test_it_takes_the_most_features_allowed(algorithm):
    features = tuple(Feature(f"x{i}", "number", 0.0, 1.0) for i in range(MAX_FEATURES))
    learner = create(Setup("node", features, ITEMS, PEERS, practical_settings(algorithm, MAX_FEATURES, None)))
    source = random.Random(0)
    outcomes = [altered(o, context={f.name: source.random() for f in features}) for o in log(200)]
    assert_sane(teach(learner, outcomes), [outcomes[0].shown.context, {}])


def test_extreme_values_give_no_nan(setup):
    top = sys.float_info.max
    ranges = [(-top, top), (0.0, 5e-324), (1.0, 1.0), (0.0, 1.0)]
    features = tuple(Feature(f"x{i}", "number", low, high) for i, (low, high) in enumerate(ranges))
    values, source = [top, -top, 1e300, 5e-324, 0.0, -0.0, 1.0], random.Random(0)
    outcomes = [altered(o, context={f.name: source.choice(values) for f in features}) for o in log(300)]
    learner = teach(create(replace(setup, features=features)), outcomes)
    assert_sane(learner, [outcome.shown.context for outcome in outcomes[:10]])


def test_it_takes_outcomes_from_another_setup(setup):
    strange = [
        lesson({"x": "text", "c": 0.5, "other": 1.0}, 1.0, item="low"),
        lesson({}, 1.0, item="unknown", caller="stranger", scope=7),
        lesson({}, 0.0, peer="unknown", answers={"unknown": 3}),
        lesson({}, 1.0, peer="p", scope=1, answers={"p": 10**400, "q": -1}, estimate=1e300),
    ]
    assert_sane(teach(create(setup), strange * 40))


@pytest.mark.parametrize("choice", [{"item": "low"}, {"item": "low", "caller": "p"}, {"peer": "p"}])
@pytest.mark.parametrize(("first", "last"), [(0.0, 1.0), (1.0, 0.0), (1.0, 0.5)])
def test_a_revised_reward_teaches_what_the_final_one_would_have(setup, choice, first, last):
    setup, name = replace(setup, features=()), choice.get("item", "p")
    late, prompt = create(setup), create(setup)
    for step in range(600):
        earlier, reward = [(first, last), (0.0, 0.0), (1.0, 1.0), (0.0, 0.0)][step % 4]
        prompt.learn(lesson({}, reward, **choice))
        teach(late, [lesson({}, earlier, **choice), altered(lesson({}, reward, **choice), earlier=earlier)])
    assert means(late, {})[name] == pytest.approx(means(prompt, {})[name], abs=0.04)


def test_a_revision_is_no_showing(setup):
    outcomes = [altered(outcome, caller=None) for outcome in log(200)]
    learner = teach(create(setup), outcomes)
    before = [cell.outcomes for cell in inspect(learner).cells(0, 1000)]
    teach(learner, (altered(each, reward=1 - each.reward, earlier=each.reward) for each in outcomes))
    assert [cell.outcomes for cell in inspect(learner).cells(0, 1000)] == before


@pytest.mark.parametrize("learned", [0, 100])
@pytest.mark.parametrize(("earlier", "reward"), [(0.0, 1e9), (1e9, 0.0), (1e-300, 1.0), (1.0, 1e-300)])
def test_it_takes_revisions_of_outcomes_that_it_never_learned(setup, learned, earlier, reward):
    setup = replace(setup, peers=(*PEERS, Peer("bidder", bids=True)))
    bid = lesson({}, 0.0, peer="bidder", is_bid=True, estimate=0.5, upper_bound=0.9)
    learner = teach(create(setup), [*log(learned), *[bid] * learned])
    gone = [lesson({"x": "text"}, 0.0, item="gone", caller="stranger"), altered(bid, peer="gone")]
    for step, outcome in enumerate([*log(40, seed=1), *gone, bid] * 8):
        learner.learn(altered(outcome, reward=reward, earlier=earlier, slot=step % 3 * 30))
    assert_sane(teach(learner, log(20)))
    assert all(np.isfinite(array).all() for array in learner.snapshot().arrays.values())
    if learner.appraiser:
        worth = learner.appraiser.appraise({}, [Bid(setup.peers[-1], 0.5, 0.9, True)])
        assert np.isfinite(worth).all() and (worth >= 0).all()


def test_cells_come_in_pages(setup):
    learner = teach(create(setup), log(600))
    count = inspect(learner).cell_count()
    cells = list(inspect(learner).cells(0, count + 5))
    assert len(cells) == count > 1
    assert [cell for start in range(0, count, 7) for cell in inspect(learner).cells(start, 7)] == cells
    assert not inspect(learner).cells(count, 7)
    assert all(cell.where.keys() <= {"x", "c"} for cell in cells)


def test_at_the_memory_limit_it_stops_growing_and_keeps_learning(setup):
    features = tuple(Feature(f"x{i}", "number", 0.0, 1.0) for i in range(10))
    items = tuple(Item(str(k)) for k in range(100))
    # dcza-rank's limit is for its cells, which are small, and leaves out what it keeps for each item.
    is_rank = setup.settings.algorithm == "dcza-rank"
    limit = 0.03 if is_rank else 0.5
    setup = with_settings(replace(setup, features=features, items=items), max_model_mb=limit, split_scale=1.0)
    source = random.Random(0)
    outcomes = [lesson({f.name: source.random() for f in features}, 0.0, item="0") for _ in range(800)]
    free = teach(create(with_settings(setup, max_model_mb=128.0)), outcomes)
    learner = teach(create(setup), outcomes)
    assert inspect(learner).cell_count() < inspect(free).cell_count()
    limited = [array for name, array in learner.snapshot().arrays.items() if name.startswith("cell") or not is_rank]
    assert sum(array.nbytes for array in limited) <= limit * 2**20

    context = dict.fromkeys(outcomes[0].shown.context, 0.25)
    restored = create(setup, stored(learner.snapshot()))
    for each in (learner, restored):
        teach(each, [lesson(context, 1.0, item="1")] * 100)
    assert means(learner, context)["1"] > 0.8
    assert model(restored) == model(learner)


def test_it_learns_which_item_suits_which_context(setup):
    learners, source, sampler = {"node": create(replace(setup, peers=()))}, random.Random(0), Sampler(0)
    right = []
    for _ in range(1500):
        x = source.random()
        best = "low" if x < 0.5 else "high"
        luck = source.random()
        decision, _ = visit(learners, "node", {"x": x}, lambda id: float(luck < (0.8 if id == best else 0.1)), sampler)  # noqa: B023
        right.append(decision.item == best)
    assert np.mean(right[-500:]) > 0.8


@pytest.mark.parametrize("callee", ALGORITHMS)
def test_it_earns_more_than_alone_from_a_peer_of_any_algorithm(setup, callee):
    caller = replace(setup, items=(Item("own"),), peers=(Peer("p", 0.05, share=("x",)),))
    features = (Feature("unshared", "number", 0.0, 1.0), FEATURES[0])
    called = Setup("p", features, ITEMS, (), practical_settings(callee, 2, 3000))
    learners, source, sampler = {"node": create(caller), "p": create(called)}, random.Random(0), Sampler(0)
    nets = []
    for _ in range(1500):
        x = source.random()
        rewards = {"own": 0.4, "poor": 0.0, "low": 0.9 * (x < 0.5), "high": 0.9 * (x >= 0.5)}
        nets.append(visit(learners, "node", {"x": x, "c": source.choice("ab")}, rewards.get, sampler)[1])
    assert math.fsum(nets[-500:]) / 500 > 0.65
