"""Books what a peer delivers: the outcomes of own items that it showed, and the lines that it owes for."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from decimal import Decimal

from learner_core.settle import MILLION, as_decimal, owed
from service.config.fields import check_text, read_day
from service.config.schema import PeerSection
from service.errors import ApiError
from service.insight.metrics import Metrics
from service.learning.follower import Follower
from service.peers import kept_outcomes, messages
from service.peers.names import context_from
from service.runtime.logs import log_sometimes
from service.sales.receiving import receive
from service.sales.tokens import Tokens
from service.store.kept import KeptStore, Transaction
from service.store.ledger import Ledger
from service.store.node_key import NodeKey
from service.store.records import Served
from service.store.sealing import Sealer

log = logging.getLogger(__name__)

_Row = tuple[messages.Settlement, Served]


class Inbox:
    def __init__(
        self, follower: Follower, ledger: Ledger, kept: KeptStore, key: NodeKey, tokens: Tokens, metrics: Metrics
    ) -> None:
        self._follower = follower
        self._ledger = ledger
        self._kept = kept
        self._memos = Sealer(key, b"memo")
        self._tokens = tokens
        self._metrics = metrics

    async def outcomes(self, peer: PeerSection, batch: messages.Outcomes) -> messages.Confirmation:
        _check_rising("outcomes", [numbered.sequence for numbered in batch.outcomes])
        rows = [self._read(peer, f"outcomes[{at}].outcome", numbered) for at, numbered in enumerate(batch.outcomes)]
        applied = await self._book(peer.name, rows)
        new = rows[len(rows) - applied :]
        self._metrics.earned(peer.name, sum(served.amount for _, served in new))
        if peer.name in self._follower.model.learner.muted:
            self._metrics.muted(peer.name, applied)
        if peer.min_commission or peer.min_revenue_share:
            _warn_of_underpayment(peer, new)
        return messages.Confirmation(applied)

    async def lines(self, peer: PeerSection, batch: messages.LineBatch) -> messages.LinesConfirmed:
        _check_rising("lines", [numbered.sequence for numbered in batch.lines])
        for at, numbered in enumerate(batch.lines):
            read_day(f"lines[{at}].line.day", numbered.line.day)
        lines = [(numbered.sequence, numbered.line) for numbered in batch.lines]
        return messages.LinesConfirmed(await receive(self._kept, peer.name, batch.after, lines))

    def _read(self, peer: PeerSection, at: str, numbered: messages.Numbered) -> _Row:
        outcome = numbered.outcome
        check_text(f"{at}.item", outcome.item)
        read_day(f"{at}.day", outcome.day)
        return outcome, Served(
            peer.name,
            numbered.sequence,
            outcome.slot,
            context_from(peer, self._follower.model.learner.setup, outcome.context),
            outcome.item,
            outcome.scope,
            outcome.reward,
            int(Decimal(outcome.amount) * MILLION),
            self._open(peer, outcome),
            outcome.followed,
        )

    async def _book(self, peer: str, rows: list[_Row]) -> int:
        """Returns how many, at the end, were new."""
        by_day, applied = [(outcome.day, served) for outcome, served in rows], 0
        if not (fields := [field for outcome, _ in rows for field in kept_outcomes.fields_of(peer, outcome)]):
            return await self._ledger.receive(peer, by_day)

        async def plan(transaction: Transaction) -> None:
            transaction.expect_mark(peer, mark := await self._kept.mark(peer))
            for outcome, served in rows:
                if served.sequence > mark:
                    kept_outcomes.keep(transaction, self._tokens, outcome, served)

        async def commit(transaction: Transaction) -> bool:
            nonlocal applied
            applied = await self._ledger.receive(peer, by_day, transaction.steps())
            return applied >= 0

        await self._kept.change(fields, plan, commit)
        return applied

    def _open(self, peer: PeerSection, outcome: messages.Settlement) -> bytes:
        if not outcome.memo:
            return b""
        if (memo := self._memos.open(outcome.memo, peer.name, outcome.item)) is None:
            problem = "a memo that was not made for it and that item; the outcome is taken without it"
            log_sometimes(log, f"peer {peer.name} sent back {problem}", item=outcome.item)
        return memo or b""


def _check_rising(name: str, sequences: Sequence[int]) -> None:
    for at in range(1, len(sequences)):
        if sequences[at] <= sequences[at - 1]:
            raise ApiError(422, "must be above the one before it", f"{name}[{at}].sequence")


def _warn_of_underpayment(peer: PeerSection, booked: list[_Row]) -> None:
    """They are booked as sent: their calls may have come before the minimum was raised. A referral pays nothing."""
    gaps = (
        owed(peer.min_commission, peer.min_revenue_share, (served.reward if sent.sale is None else sent.sale) or 0.0)
        - served.amount
        for sent, served in booked
        if served.amount or not peer.max_referral_share
    )
    if short := [gap for gap in gaps if gap > 0]:
        message = f"peer {peer.name} reported outcomes below our minimum terms, which are booked as sent"
        log_sometimes(log, message, outcomes=len(short), short_by=as_decimal(sum(short)))
