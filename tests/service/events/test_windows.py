"""Feedback windows and the two meanings of silence."""

import pytest

from tests.processes import wait_until


@pytest.fixture(scope="module")
def node(module_nodes):
    return module_nodes.make(feedback={"silence": "zero", "window_s": 3, "max_reward": 100}).start()


def change(node, action):
    """What an action adds to the learned outcomes and to their sum, once its window has ended."""
    node.settle()
    before = node.status()["learned"], node.metric("reward_total")
    action()
    node.settle()
    return node.status()["learned"] - before[0], node.metric("reward_total") - before[1]


def test_a_slot_closes_at_the_end_of_its_window_and_silence_is_zero(node):
    def one_click_and_one_silence():
        learned = node.status()["learned"]
        node.recommend()
        assert node.feedback(node.recommend()).json["status"] == "recorded"
        assert node.status()["learned"] == learned

    assert change(node, one_click_and_one_silence) == (2, 1)


def test_reports_count_once_an_id_at_their_highest_and_ids_add_up(node):
    reports = [(None, 2), (None, 3), (None, 1), ("order", 10), ("order", 10), ("refund", -4)]

    def report():
        event = node.recommend()
        statuses = [node.feedback(event, id=id, reward=reward).json["status"] for id, reward in reports]
        assert statuses == ["recorded", "recorded", "duplicate", "recorded", "duplicate", "recorded"]
        node.feedback(node.recommend(), id="refund", reward=-4)

    assert change(node, report) == (2, 9)


def test_a_report_id_that_is_repeated_with_another_amount_draws_a_warning(node):
    event = node.recommend()
    answers = [node.feedback(event, id="order", reward=reward).json for reward in (20, 20, 30, 5)]
    assert [(answer["status"], len(answer["warnings"])) for answer in answers] == [
        ("recorded", 0),
        ("duplicate", 0),
        ("recorded", 1),
        ("duplicate", 1),
    ]
    assert [len(node.feedback(event, reward=reward).json["warnings"]) for reward in (0, 2, 1)] == [0, 0, 1]


def test_a_slot_takes_twenty_report_ids(node):
    event = node.recommend()
    assert [node.feedback(event, id=str(n)).status for n in range(21)] == [200] * 20 + [422]


@pytest.mark.slow
def test_an_item_that_was_not_shown_is_not_learned_as_zero(node):
    assert change(node, lambda: node.feedback(node.recommend(), shown=False)) == (0, 0)


@pytest.mark.slow
def test_late_feedback_is_refused_and_an_event_id_is_free_after_two_windows(node):
    events = [node.recommend(), node.recommend(event_id="late")]
    node.settle()
    assert [node.feedback(event).status for event in events] == [410, 410]
    wait_until(lambda: node.send("POST", "/v1/recommend", {"context": {"age": 1}, "event_id": "late"}).status == 200)
    assert node.feedback({"event_id": "late"}).status == 200


@pytest.mark.slow
def test_answers_are_degraded_past_the_most_open_events(nodes):
    node = nodes.make(node={"max_open_events": 2}).start()
    events = [node.recommend() for _ in range(3)]
    assert [(event["degraded"], len(event["items"])) for event in events] == [(False, 1), (False, 1), (True, 1)]
    assert [node.feedback(event).status for event in events] == [200, 200, 404]
    assert not node.recommend()["degraded"]
