from learner_core.setup import Peer
from learner_core.sharing import shared_context, shared_viewed

CONTEXT = {"age": 34.0, "device": "mobile"}
VIEWED = [(("title", "Tent"), ("brand", ("elm",)), ("cost", 9.0)), (("cost", 3.0),)]


def test_a_peer_sees_only_the_features_that_are_shared_with_it_under_its_own_names():
    assert shared_context(CONTEXT, ("device", "city"), ()) == {"device": "mobile"}
    assert shared_context(CONTEXT, (), (("age", "years"),)) == {}
    assert shared_context(CONTEXT, None, ()) == CONTEXT
    assert shared_context(CONTEXT, None, (("age", "device"), ("device", "age"))) == {"device": 34.0, "age": "mobile"}


def test_a_peer_sees_only_the_shared_features_of_viewed_items_and_not_how_many_others_there_are():
    peer = Peer("p", share_viewed=("title", "brand"), rename=(("brand", "maker"),))
    assert shared_viewed(VIEWED, peer) == [(("title", "Tent"), ("maker", ("elm",)))]
    assert shared_viewed(VIEWED, Peer("p")) == []
