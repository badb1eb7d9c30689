"""The messages that one page sends to peers, and the time that they may take."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping

from learner_core.auction import Auction
from learner_core.impression import Answer
from learner_core.learner import Question
from learner_core.offers import Call, Offer
from learner_core.request import Ask
from service.peers.link import Link


class PageCalls:
    """A peer has its `timeout_ms` for a question and a call together.

    From an auction on, the page has one deadline too: the longest `timeout_ms` of the peers that it has turned to. So a
    peer that is called after slow bidders gets only what they have left.
    """

    def __init__(self, links: Mapping[str, Link]) -> None:
        self.payloads: dict[tuple[str, str], bytes] = {}
        """Of the items that were offered, by peer and id."""
        self._links = links
        self._spent_s: dict[str, float] = {}
        self._auction_began: float | None = None
        self._longest_s = 0.0

    async def reply_to(self, step: Ask | Auction | Call) -> object:
        """The setup may name a peer that only a newer replica's config has. That one gives no reply."""
        if isinstance(step, Ask):
            return await self._ask(step.questions)
        if isinstance(step, Auction):
            return await self._auction([call for call in step.calls if call.peer.name in self._links])
        offers = await self._call(step) if step.peer.name in self._links else []
        return offers[0] if offers else None

    async def _ask(self, questions: Mapping[str, Question]) -> dict[str, Answer]:
        answers: dict[str, Answer] = {}

        async def ask_one(name: str) -> None:
            started = time.monotonic()
            if answer := await self._links[name].ask(questions[name]):
                answers[name], self._spent_s[name] = answer.count, time.monotonic() - started

        await asyncio.gather(*(ask_one(name) for name in questions if name in self._links))
        return answers

    async def _auction(self, calls: list[Call]) -> dict[str, list[Offer]]:
        if self._auction_began is None:
            self._auction_began = asyncio.get_running_loop().time()  # the clock of its timeouts
        replies = await asyncio.gather(*map(self._call, calls))
        return {call.peer.name: offers for call, offers in zip(calls, replies, strict=True) if offers}

    async def _call(self, call: Call) -> list[Offer]:
        name = call.peer.name
        link, left_s = self._links[name], None
        if self._auction_began is not None:
            self._longest_s = max(self._longest_s, link.timeout_s)
            left_s = self._auction_began + self._longest_s - asyncio.get_running_loop().time()
        offered = await link.call(call, self._spent_s.get(name, 0.0), left_s)
        self.payloads |= {(name, offer.item.id): payload for offer, payload in offered}
        return [offer for offer, _ in offered]
