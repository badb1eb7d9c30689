import pytest
import tomli_w

from service.config import load_config
from service.errors import SetupError

MONEY = {"unit": "EUR", "max_reward": 1}
CALLED = {"url": "http://127.0.0.1:1", "share": "all"}


def loaded(folder, feedback, **peer):
    config = {"node": {"name": "books"}, "feedback": feedback, "peers": [{"name": "outdoor", "secret": "s"} | peer]}
    (path := folder / "node.toml").write_text(tomli_w.dumps(config))
    return load_config(path)


@pytest.mark.parametrize(
    ("feedback", "peer", "problem"),
    [
        (MONEY, CALLED | {"referral_share": 0.1, "commission": 1}, "referral_share: excludes commission"),
        (MONEY, CALLED | {"referral_share": 0.1, "revenue_share": 0.1}, "referral_share: excludes commission"),
        (MONEY, CALLED | {"referral_share": 0.1, "calls": False}, "referral_share: needs url"),
        (MONEY, {"max_referral_share": 0.1}, "url: is required with max_referral_share"),
        (MONEY, {"max_referral_share": 0.1, "url": CALLED["url"]}, "set calls = false"),
        ({"max_reward": 9}, CALLED | {"referral_share": 0.1}, "feedback.unit: must be money"),
        ({"unit": "EUR"}, CALLED | {"max_referral_share": 0.1}, "feedback.max_reward: is required"),
        ({"margin": 30}, {}, "feedback.margin"),
    ],
)
def test_a_deal_that_cannot_work_stops_the_start(tmp_path, feedback, peer, problem):
    with pytest.raises(SetupError, match=problem):
        loaded(tmp_path, feedback, **peer)


def test_a_seller_that_makes_no_calls_needs_no_share_and_has_no_peer_to_choose(tmp_path):
    assert loaded(tmp_path, MONEY, max_referral_share=0.1, url=CALLED["url"], calls=False).setup().peers == ()
