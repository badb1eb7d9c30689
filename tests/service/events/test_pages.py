"""A page is one record and one log entry, and feedback may name all of its slots."""

import pytest

from service.store.records import BODY_FIELD, ClosedPage, decode_entry
from tests.processes import wait_until
from tests.service.stored import closed_slots

ITEMS = ("atlas", "novel", "poems")


@pytest.fixture(scope="module")
def adding(module_nodes):
    return module_nodes.make("adding", ITEMS, feedback={"silence": "zero"}).start()


@pytest.fixture(scope="module")
def ignoring(module_nodes):
    return module_nodes.make("ignoring", ITEMS).start()


@pytest.fixture
def redis(module_nodes):
    return module_nodes.redis


def end_windows(redis, node):
    if pages := redis.zrange(node.keys.pages_due, 0, -1):
        redis.zadd(node.keys.pages_due, dict.fromkeys(pages, 1), xx=True)
    node.settle()
    assert not redis.exists(node.keys.pages, node.keys.page_reports, node.keys.pages_due, node.keys.pages_closing)


def rewards(redis, node, event):
    return [(closed.slot, closed.reward) for closed in closed_slots(redis, node, event)]


def bodies(redis, node, event):
    found = (fields[BODY_FIELD] for _, fields in redis.xrange(node.keys.log))
    return [body for body in found if event["event_id"].encode() in body]


def test_a_page_is_one_record_and_one_entry_with_its_context_once(adding, redis):
    end_windows(redis, adding)
    event = adding.recommend({"device": "mobile"}, count=3)
    (record,) = redis.hvals(adding.keys.pages)
    assert (record.count(b"mobile"), adding.status()["open_events"]) == (1, 3)
    end_windows(redis, adding)
    (body,) = bodies(redis, adding, event)
    page = decode_entry(body)
    assert (type(page), body.count(b"mobile")) == (ClosedPage, 1)
    assert [(o.slot, o.shown.item, o.shown.context, o.reward) for o in page.outcomes()] == [
        (slot, item["id"], {"device": "mobile"}, 0) for slot, item in enumerate(event["items"])
    ]


def test_rewards_count_as_a_report_for_each_slot_would(adding, redis):
    event = adding.recommend(count=3)
    reports = [
        ({"rewards": [0, 0.5, None]}, "recorded"),
        ({"rewards": [0, 0.5, None]}, "duplicate"),
        ({"slot": 1, "reward": 0.5}, "duplicate"),
        ({"rewards": [None, None, None]}, "duplicate"),
        ({"rewards": [0, 0.5, 1]}, "recorded"),
        ({"rewards": [None, 0.25, -0.25], "id": "order"}, "recorded"),
    ]
    for fields, status in reports:
        assert adding.feedback(event, **fields).json == {"status": status, "warnings": []}
    (warning,) = adding.feedback(event, rewards=[None, 0.25, None]).json["warnings"]
    assert warning.startswith("rewards[1]: not counted")
    end_windows(redis, adding)
    assert rewards(redis, adding, event) == [(0, 0), (1, 0.75), (2, 0.75)]
    assert adding.feedback(event, rewards=[0, 0, 0]).status in (404, 410)


@pytest.mark.parametrize(
    "fields",
    [
        {"rewards": []},
        {"rewards": [1, 1]},
        {"rewards": [1, 1, 1, None]},
        {"rewards": [1, -1, 1]},
        {"rewards": [1, "a", 1]},
        {"rewards": [1, 1, 1], "reward": 1},
        {"rewards": [1, 1, 1], "slot": 0},
        {"rewards": [1, 1, 1], "shown": False},
    ],
)
def test_bad_rewards_are_refused_whole(adding, redis, fields):
    event = adding.recommend(count=3)
    response = adding.feedback(event, **fields)
    assert (response.status, b"rewards" in response.body) == (422, True)
    assert not redis.hexists(adding.keys.page_reports, event["event_id"])


def test_one_slot_with_too_many_ids_refuses_the_whole_report(adding, redis):
    event = adding.recommend(count=2)
    for n in range(20):
        assert adding.feedback(event, slot=1, reward=0, id=str(n)).status == 200
    assert adding.feedback(event, rewards=[1, 1], id="more").status == 422
    end_windows(redis, adding)
    assert rewards(redis, adding, event) == [(0, 0), (1, 0)]


def test_not_shown_with_no_slot_withdraws_the_page(adding, redis):
    event = adding.recommend(count=3)
    adding.feedback(event, slot=1)
    assert [adding.feedback(event, shown=False).json["status"] for _ in range(2)] == ["recorded", "duplicate"]
    end_windows(redis, adding)
    assert bodies(redis, adding, event) == []


def test_where_silence_is_ignored_each_slot_closes_at_its_first_report(ignoring, redis):
    end_windows(redis, ignoring)
    event = ignoring.recommend(count=3)
    assert ignoring.feedback(event, rewards=[None, 1, None]).json["status"] == "recorded"
    assert (rewards(redis, ignoring, event), ignoring.status()["open_events"]) == ([(1, 1)], 2)
    answer = ignoring.feedback(event, rewards=[0.5, 0, None]).json
    assert (answer["status"], [warning[:10] for warning in answer["warnings"]]) == ("recorded", ["rewards[1]"])
    end_windows(redis, ignoring)
    assert rewards(redis, ignoring, event) == [(1, 1), (0, 0.5), (2, None)]


def test_where_silence_is_ignored_all_rewards_close_the_page_in_one_entry(ignoring, redis):
    event = ignoring.recommend(count=3)
    assert [ignoring.feedback(event, rewards=[0, 1, 0]).json["status"] for _ in range(2)] == ["recorded", "duplicate"]
    assert (len(bodies(redis, ignoring, event)), redis.hexists(ignoring.keys.pages, event["event_id"])) == (1, False)
    assert ignoring.feedback(event, rewards=[0, 1]).status == 422


def test_withdrawing_a_page_leaves_a_slot_that_has_closed_and_says_so(ignoring, redis):
    event = ignoring.recommend(count=3)
    ignoring.feedback(event, slot=2)
    answer = ignoring.feedback(event, shown=False).json
    assert (answer["status"], [warning[:6] for warning in answer["warnings"]]) == ("recorded", ["slot 2"])
    wait_until(lambda: not redis.hexists(ignoring.keys.pages, event["event_id"]))
    assert rewards(redis, ignoring, event) == [(2, 1)]
