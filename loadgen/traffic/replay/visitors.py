"""Sends each row as a visitor: a request, then its reward."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeVar

from learner_core.context import Context
from loadgen.markets.market import Market
from loadgen.simulation.score import Scorecard
from loadgen.traffic.replay.endpoint import Failure, NodeCaller
from service.errors import InputError

_MAX_FAILURES = 200  # in a row, at all nodes


Row = TypeVar("Row")


class Sender(ABC, Generic[Row]):
    """Plays rows, counts the failures by cause, and gives up if nothing else comes."""

    def __init__(self, rows: Iterable[Row], progress: Callable[[int], None]) -> None:
        self.errors: Counter[str] = Counter()
        self._rows = enumerate(rows)
        self._progress = progress
        self._details: dict[str, str] = {}
        self._failures_in_a_row = 0
        self._given_up: str | None = None

    @abstractmethod
    async def visit(self, row: int, visitor: Row, /) -> None: ...

    async def send(self) -> None:
        """Takes rows until none is left. Run several at once."""
        for row, visitor in self._rows:
            if self._given_up:
                return
            try:
                await self.visit(row, visitor)
                self._failures_in_a_row = 0
            except Failure as failure:
                self._count(failure, row)
            self._progress(row + 1)

    def raise_if_given_up(self) -> None:
        if self._given_up:
            raise InputError(self._given_up)

    def _count(self, failure: Failure, row: int) -> None:
        detail = self._details.setdefault(str(failure), failure.detail)
        cause = f"{failure}, first with {detail}" if detail else str(failure)
        self.errors[cause] += 1
        self._failures_in_a_row += 1
        if self._failures_in_a_row == _MAX_FAILURES:
            self._given_up = f"Stopped at row {row + 1:,} after {_MAX_FAILURES} failures in a row. Last: {cause}."


class Visitors(Sender[Context]):
    def __init__(self, market: Market, clients: Sequence[NodeCaller], progress: Callable[[int], None]) -> None:
        super().__init__(market.contexts(), progress)
        self.card = Scorecard(market, [client.endpoint.setup for client in clients])
        self._clients = clients

    async def visit(self, row: int, context: Context) -> None:
        client = self._clients[row % len(self._clients)]
        declared = client.endpoint.setup.is_number
        answer = await client.post("/v1/recommend", {"context": {k: v for k, v in context.items() if k in declared}})
        if not answer.get("items"):
            raise Failure(f"{client.name}: no item to show")
        item = answer["items"][0]
        try:
            reward = self.card.show(row, item["node"], item["id"], item["phase"])
        except KeyError:
            await client.post("/v1/feedback", {"event_id": answer["event_id"], "shown": False})
            raise Failure(f"{client.name}: an item that is in no config", detail=repr(item.get("id"))) from None
        if answer["degraded"]:
            raise Failure(f"{client.name}: a degraded answer, whose event was not stored")
        if reward is None:
            await client.post("/v1/feedback", {"event_id": answer["event_id"], "shown": False})
        elif reward or client.endpoint.silence == "ignore":
            await client.post("/v1/feedback", {"event_id": answer["event_id"], "reward": reward})
