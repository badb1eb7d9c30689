import pytest

from learner_core.rules import ANYTHING, Rules, Selector
from learner_core.setup import Item, Peer, Setup

SETUP = Setup("books", (), (Item("atlas", tags=("travel", "maps")), Item("novel")), (Peer("p"), Peer("q")))


@pytest.mark.parametrize(
    ("exclude", "only", "expected"),
    [
        ([], None, "atlas novel p q"),
        ([], [], ""),
        ([Selector("books")], None, "p q"),
        ([Selector("p"), Selector("stranger")], None, "atlas novel q"),
        ([Selector("p", "atlas")], None, "atlas novel p q"),
        ([Selector(tag="maps")], None, "novel p q"),
        ([], [Selector(tag="maps")], "atlas p q"),
        ([], [Selector("p", "novel")], "p"),
        ([Selector("books", "atlas")], [Selector("books")], "novel"),
        ([Selector("q")], [Selector("q")], ""),
    ],
)
def test_rules_leave_the_choices_that_could_pass(exclude, only, expected):
    found = Rules(exclude, only).candidates(SETUP)
    assert [item.id for item in found.items] + [peer.name for peer in found.peers] == expected.split()
    assert len(found) == len(found.price) == len(expected.split())


def test_exclusion_wins_over_only():
    wanted = Rules([Selector(tag="sold")], [Selector("p", "tent")]).for_node("p")
    assert wanted.allows("tent", [])
    assert not wanted.allows("tent", ["sold"])
    assert not wanted.allows("kite", [])


def test_blocked_tags_add_to_the_exclusions():
    wanted = Rules([Selector(tag="sold")]).for_node("p").blocking(["adult"])
    assert [wanted.allows("tent", [tag]) for tag in ("sold", "adult", "new")] == [False, False, True]
    assert ANYTHING.allows("tent", ["adult"])


def test_selectors_are_read_no_more_often_for_many_peers_than_for_one():
    class Counted(Selector):
        reads = 0

        def __getattribute__(self, name):
            Counted.reads += 1
            return super().__getattribute__(name)

    def reads(peers):
        selectors = [Counted("p0", str(n)) if n % 2 else Counted(tag=str(n)) for n in range(200)]
        Counted.reads = 0
        setup = Setup("books", (), SETUP.items, tuple(Peer(f"p{n}") for n in range(peers)))
        assert len(Rules(selectors[:100], selectors[100:]).candidates(setup)) == peers
        return Counted.reads

    assert reads(64) == reads(1) > 0
