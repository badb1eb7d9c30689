"""Checks the items in a peer's reply to a call. One bad item spoils the whole reply."""

from __future__ import annotations

import re

from learner_core.impression import Referral
from learner_core.offers import Offer
from learner_core.rules import Filter
from learner_core.setup import Item
from service.config.fields import TOKEN_PATTERN, check_item
from service.errors import ApiError
from service.peers.client import PeerError
from service.peers.messages import MAX_MEMO_BYTES, OfferedItem, PeerCall, PeerItem
from service.peers.terms import NO_REFERRALS

Offered = tuple[Offer, bytes]
"""An offer and its payload."""


def read_reply(call: PeerCall, reply: PeerItem) -> list[Offered]:
    items, asked = [reply, *reply.more], max(call.bids, 1)
    if len(items) > asked:
        raise PeerError(f"it offered {len(items)} items, and was asked for {asked}")
    if reply.more and len({item.id for item in items}) < len(items):
        raise PeerError("it offered an item twice")
    if call.referral_share and not all(re.fullmatch(TOKEN_PATTERN, item.referral or "") for item in items):
        raise PeerError(NO_REFERRALS)
    wanted = call.filter() if call.exclude or call.only else None
    return [_read_item(item, wanted, bool(call.referral_share)) for item in items]


def _read_item(item: OfferedItem, wanted: Filter | None, is_referral: bool) -> Offered:
    try:
        payload = check_item(item.id, item.tags, item.payload)
    except ApiError as error:
        raise PeerError(f"its item is malformed: {error}") from None
    memo = (item.memo or "").encode()
    if len(memo) > MAX_MEMO_BYTES:
        raise PeerError(f"its item is malformed: memo: is longer than {MAX_MEMO_BYTES // 1024} KiB")
    if wanted and not wanted.allows(item.id, item.tags):
        raise PeerError("it offered an item that was ruled out")
    offer = Offer(Item(item.id, 0.0, item.tags), item.best_guess, item.estimate, item.upper_bound, memo)
    offer.referral = Referral(item.referral, item.sale_s) if is_referral and item.referral else None
    offer.payload = item.payload
    return offer, payload
