import json

import pytest

from service.errors import InputError
from service.tables import is_log, read_log
from tests.service.tables.saving import save

TAGGED = [{"_tag": "pen"}, {"_tag": "ink"}]


def decision(actions=TAGGED, **fields):
    shared = {"User": [{"tier": "gold"}], "Page": {"tier": "top", "item": "x"}}
    label = {"_label_cost": -2.5, "_label_probability": 0.25, "_label_Action": 2, "a": [2, 1], "p": [0.25, 0.75]}
    return label | {"c": shared | {"_multi": actions}} | fields


@pytest.fixture
def write(tmp_path):
    return lambda *lines: save(tmp_path, "".join(json.dumps(line) + "\n" for line in lines))


def test_a_decision_is_a_row_whose_reward_is_minus_its_cost(write):
    path = write(decision(), {"RewardValue": 1}, decision(_label_cost=0.0), decision(_skipLearn=True))
    log, context = read_log(path), {"tier": "gold", "Page.tier": "top", "item": "x"}
    assert is_log(path)
    assert [row[1:5] for row in log.records()] == [(context, "ink", reward, 0.25) for reward in (2.5, 0, None)]
    assert "no decision" in log.notes[0]


@pytest.mark.parametrize(
    ("action", "item"),
    [
        ({"i": {"constant": 1, "id": "ink"}, "j": [{"a": "b"}]}, "ink"),
        ({"Action": {"article": "ink"}}, "ink"),
        ({}, "2"),
    ],
)
def test_an_action_is_named_by_its_id_its_features_or_its_number(write, action, item):
    assert read_log(write(decision([{}, action]))).items == (item,)


def test_actions_that_change_are_pointed_out(write):
    assert "different actions" in read_log(write(decision(), decision([*TAGGED, {"_tag": "nib"}]))).notes[0]


@pytest.mark.parametrize(("fields", "message"), [({"_label_Action": 3}, "none of its"), ({"_outcomes": []}, "slots")])
def test_a_decision_that_names_no_one_action_is_refused(write, fields, message):
    with pytest.raises(InputError, match=f"line 1.*{message}"):
        read_log(write(decision(**fields)))
