import random
from typing import get_args

import pytest
from msgspec.structs import replace

from learner_core.impression import Impression, Phase, Referral, StandIn
from service.store.packed_slots import PHASES, pack_memos, unpack_memos
from service.store.records import ClosedPage, ClosedSlot, decode_entry, encode, stored_bytes

CONTEXT = {"age": 34.0, "device": "mobile"}
ODDITIES = [
    {"peer": "outdoor", "revenue_share": 0.1, "share": ("age",), "referral": Referral("token", 60.0)},
    {"bids": {"outdoor": 0.25}},
    {"stand_in": StandIn("outdoor", 3)},
    {"phase": "pinned", "holdout": 0.0, "answers": None},
    {"scope": 8},
    {"context": {"age": 3.0}},
    {"memo": b"of another length"},
]


def memo(draw, length):
    return bytes(draw.choice((0, 0, draw.randrange(256))) if at % 8 < 6 else at % 256 for at in range(length))


def own_item(draw, memo_bytes):
    shown = Impression(CONTEXT, f"item-{draw.randrange(10**5):05}", None, draw.choice(PHASES), draw.random())
    return replace(shown, scope=4, answers={"outdoor": 7}, holdout=0.1, memo=memo(draw, memo_bytes))


def read_back(slots):
    page = ClosedPage("event", 1_767_225_600_000, CONTEXT, slots, 63, True, "home")
    found = decode_entry(stored := encode(page))
    assert (replace(found, stored_bytes=0), stored_bytes(found), stored_bytes(page)) == (page, len(stored), len(stored))
    return found


@pytest.mark.parametrize("seed", range(40))
def test_a_page_is_read_back_exactly(seed):
    draw, slots = random.Random(seed), []
    memo_bytes = draw.choice((0, 1, 94, 95))
    for slot in sorted(draw.sample(range(12), draw.choice((1, 2, 10, 12)))):
        shown = replace(own_item(draw, memo_bytes), price=draw.choice((0.0, seed % 2 * draw.random())))
        shown = replace(shown, **draw.choice(ODDITIES)) if draw.random() < 0.2 else shown
        results = [(0.0, 0), (0.0, 0), (None, 0, 0.1), (0.0, 0, 0.0, True), (draw.random(), 2**53 + 1, 0.0, True, 0.3)]
        slots.append(ClosedSlot(slot, shown, *draw.choice(results)))
    read_back(slots)


def test_a_pages_outcomes_share_one_context():
    draw = random.Random(0)
    shown = [own_item(draw, 95), replace(own_item(draw, 0), peer="outdoor"), own_item(draw, 95)]
    page = read_back([ClosedSlot(slot, each, 0.0, 0) for slot, each in enumerate(shown)])
    assert [outcome.shown.context is page.context for outcome in page.outcomes()] == [True] * 3


def test_a_silent_own_slot_adds_only_its_item_phase_and_probability():
    draw = random.Random(0)
    slots = [ClosedSlot(slot, replace(own_item(draw, 0), phase="exploit"), 0.0, 0) for slot in range(10)]
    assert read_back(slots).stored_bytes - read_back(slots[:1]).stored_bytes == 9 * (11 + 1 + 9)


@pytest.mark.parametrize("length", [1, 2, 95, 8000])
def test_what_memos_share_is_stored_once(length):
    memos = (memo(random.Random(0), length),) * 10
    assert unpack_memos(packed := pack_memos(memos), 10) == list(memos)
    assert len(packed) < 2 * length + 8


def test_every_phase_can_be_stored():
    assert set(PHASES) == set(get_args(Phase))
