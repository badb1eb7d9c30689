from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.processes import request


def ids(event):
    return [item["id"] for item in event["items"]]


def test_an_answer_has_the_item_its_payload_and_its_chance(node):
    event = node.recommend({"age": "34", "device": " Mobile ", "colour": "red"}, only=["atlas"])
    assert event["items"] == [
        {
            "id": "atlas",
            "node": node.name,
            "payload": {"title": "World atlas"},
            "phase": "exploit",
            "probability": 1.0,
            "commission": 0.0,
        }
    ]
    assert event["degraded"] is False
    assert ["colour" in warning for warning in event["warnings"]] == [True]


def test_exclude_and_only_take_ids_nodes_and_tags(node):
    assert ids(node.recommend(exclude=["atlas", {"tag": "verse"}])) == ["novel"]
    assert ids(node.recommend(only=[{"node": node.name, "id": "poems"}])) == ["poems"]
    assert ids(node.recommend(only=[{"tag": "travel"}])) == ["atlas"]
    assert ids(node.recommend(only=[])) == ids(node.recommend(exclude=[{"node": node.name}])) == []


@pytest.mark.parametrize("field", ["only", "exclude"])
def test_an_unknown_node_in_a_list_draws_one_short_warning(node, field):
    assert node.recommend(**{field: [{"node": node.name}, "atlas", {"id": "novel"}, {"tag": "x"}]})["warnings"] == []
    strangers = [{"node": "outdor", "id": "tent"}, *({"node": f"n{n}"} for n in range(1999))]
    (warning,) = node.recommend(**{field: strangers})["warnings"]
    assert warning.startswith(field)
    assert "'outdor'" in warning
    assert len(warning) < 200


def test_an_empty_answer_takes_no_feedback(node):
    assert node.feedback(node.recommend(only=[])).status == 404
    assert node.feedback(node.recommend(only=[], event_id="empty")).status == 404


def test_the_same_request_under_an_event_id_gets_the_same_items(node):
    before = node.status()["open_events"], node.metric("decisions_total")
    with ThreadPoolExecutor(8) as pool:
        events = list(pool.map(lambda _: node.recommend({"age": 3}, event_id="order/1 {é}"), range(16)))
    assert all(event == events[0] for event in events)
    assert events[0]["event_id"] == "order/1 {é}"
    assert (node.status()["open_events"], node.metric("decisions_total")) == (before[0] + 1, before[1] + 1)
    assert node.feedback(events[0]).json["status"] == "recorded"
    assert node.recommend({"age": 3}, event_id="order/1 {é}") == events[0]


def test_another_request_under_a_taken_event_id_is_refused(node):
    for taken in (node.recommend({"age": 3}, event_id="taken"), node.recommend()):
        response = node.send("POST", "/v1/recommend", {"context": {"age": 4}, "event_id": taken["event_id"]})
        assert (response.status, response.json["field"]) == (409, "event_id")


def test_the_first_report_closes_a_slot_when_silence_is_ignored(node):
    learned, event = node.status()["learned"], node.recommend()
    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda n: node.feedback(event, reward=n / 16).json["status"], range(16)))
    assert sorted(statuses) == ["duplicate"] * 15 + ["recorded"]
    assert node.status()["learned"] == learned + 1


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"id": "a"}, {"id": "b"}),
        ({}, {"id": "a"}),
        ({"id": "a", "reward": 0.5}, {"id": "a", "reward": 7}),
        ({"reward": 0}, {}),
        ({}, {"shown": False}),
    ],
)
def test_a_different_report_for_a_closed_slot_draws_a_warning_and_a_repeat_none(node, first, second):
    event = node.recommend()
    assert node.feedback(event, **first).json == {"status": "recorded", "warnings": []}
    answer = node.feedback(event, **second).json
    assert (answer["status"], ["not counted" in warning for warning in answer["warnings"]]) == ("duplicate", [True])
    assert node.feedback(event, **first).json == {"status": "duplicate", "warnings": []}


def test_an_item_that_was_not_shown_teaches_nothing(node):
    before = node.status()
    assert node.feedback(node.recommend(), shown=False).json["status"] == "recorded"
    assert node.status() == before


def test_each_slot_takes_its_own_feedback(node):
    event = node.recommend(count=5)
    assert sorted(ids(event)) == ["atlas", "novel", "poems"]
    assert [node.feedback(event, **slot).json["field"] for slot in ({}, {"slot": 3})] == ["slot", "slot"]
    assert [node.feedback(event, slot=n).json["status"] for n in (2, 0, 2)] == ["recorded", "recorded", "duplicate"]


def test_a_reward_above_the_maximum_is_booked_in_full_with_a_warning(node):
    before = node.metric("reward_total")
    assert "max_reward" in node.feedback(node.recommend(), reward=7).json["warnings"][0]
    assert node.metric("reward_total") == pytest.approx(before + 7)


def test_feedback_for_an_unknown_event_is_404(node):
    assert node.feedback({"event_id": "0" * 32}).status == 404


@pytest.mark.parametrize(
    ("path", "body", "status", "field"),
    [
        ("recommend", b"", 400, "body"),
        ("recommend", b"{context", 400, "body"),
        ("recommend", b'{"context": {"device": "\xff"}}', 400, "body"),
        ("recommend", b'{"context": {"device": "\\ud800"}}', 400, "body"),
        ("recommend", [], 422, "body"),
        ("recommend", {"context": 3}, 422, "context"),
        ("recommend", {"contxt": {}}, 422, "contxt"),
        ("recommend", {"context": {"age": "old"}}, 422, "context.age"),
        ("recommend", {"context": {"age": "nan"}}, 422, "context.age"),
        ("recommend", {"context": {"age": float("nan")}}, 422, "context.age"),
        ("recommend", {"context": {"age": float("-inf")}}, 422, "context.age"),
        ("recommend", b'{"context": {"age": 1e999}}', 422, "context.age"),
        ("recommend", {"context": {"age": 10**400}}, 422, "context.age"),
        ("recommend", {"context": {"age": [1]}}, 422, "context.age"),
        ("recommend", {"context": {"device": 1.5}}, 422, "context.device"),
        ("recommend", {"context": {"device": "x" * 513}}, 422, "context.device"),
        ("recommend", {"context": {f"f{n}": 1 for n in range(65)}}, 422, "context"),
        ("recommend", {"count": 0}, 422, "count"),
        ("recommend", {"count": 51}, 422, "count"),
        ("recommend", {"event_id": ""}, 422, "event_id"),
        ("recommend", {"event_id": "é" * 300}, 422, "event_id"),
        ("recommend", {"exclude": "atlas"}, 422, "exclude"),
        ("recommend", {"exclude": [{}]}, 422, "exclude[0]"),
        ("recommend", {"only": ["a", {"tag": "t", "node": "n"}]}, 422, "only[1]"),
        ("recommend", {"only": [{"item": "a"}]}, 422, "only[0].item"),
        pytest.param("recommend", b'{"context": {"x": ' + b"[" * 100_000, 422, "body", id="deep"),
        ("feedback", {}, 422, "event_id"),
        ("feedback", {"event_id": "e", "reward": -1}, 422, "reward"),
        ("feedback", {"event_id": "e", "reward": 2e9}, 422, "reward"),
        ("feedback", {"event_id": "e", "reward": "1"}, 422, "reward"),
        ("feedback", {"event_id": "e", "reward": float("nan")}, 422, "reward"),
        ("feedback", {"event_id": "e", "rewrd": 0}, 422, "rewrd"),
        ("feedback", {"event_id": "e", "slot": -1}, 422, "slot"),
        ("explain", {"context": {"age": {}}}, 422, "context.age"),
    ],
)
def test_a_bad_request_gets_a_problem_that_names_the_field(node, path, body, status, field):
    response = node.send("POST", f"/v1/{path}", body)
    assert (response.status, response.headers["content-type"]) == (status, "application/problem+json")
    assert (response.json["status"], response.json["field"]) == (status, field)
    assert field in response.json["detail"]


def test_a_large_body_is_refused_before_it_is_read(node):
    headers = {"Authorization": "Bearer app-key", "Content-Length": str(256 * 1024 + 1)}
    response = request(node.port, "POST", "/v1/recommend", b"{", headers)
    assert (response.status, "256 KiB" in response.json["detail"]) == (413, True)


@pytest.mark.parametrize(
    ("key", "recommend", "status"),
    [(None, 401, 401), ("wrong", 401, 401), ("app-key", 200, 403), ("admin-key", 200, 200)],
)
def test_each_key_opens_its_routes(node, key, recommend, status):
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    assert request(node.port, "POST", "/v1/recommend", {}, headers).status == recommend
    assert request(node.port, "GET", "/v1/status", None, headers).status == status
    for path in ("/healthz", "/readyz", "/metrics", "/docs"):
        assert request(node.port, "GET", path, None, headers).status == 200
