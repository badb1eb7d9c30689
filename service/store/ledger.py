"""What this node and each peer owe one another, by UTC day."""

from __future__ import annotations

import datetime
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from msgspec import UNSET

from learner_core.settle import MILLION, as_decimal
from service.api.bodies import Account
from service.store.records import Served, encode
from service.store.redis.connection import Argument, Connection


def utc_day(unix_s: float) -> str:
    return datetime.datetime.fromtimestamp(unix_s, datetime.UTC).date().isoformat()


def account(columns: Mapping[str, int]) -> Account:
    def amount(*names: str) -> str:
        parts = (columns.get(f"{name}_units", 0) * MILLION + columns.get(f"{name}_millionths", 0) for name in names)
        return as_decimal(sum(parts))

    bought, sold, answered = (columns.get(name, 0) for name in ("bought", "sold", "answered"))
    late = (amount(name) if f"{name}_lines" in columns else UNSET for name in ("late_payable", "late_receivable"))
    payable, receivable = amount("payable", "late_payable"), amount("receivable", "late_receivable")
    return Account(bought, payable, sold, receivable, answered, *late)


class Ledger:
    def __init__(self, redis: Connection) -> None:
        self._redis = redis

    async def receive(self, peer: str, outcomes: Sequence[tuple[str, Served]], steps: Sequence[Argument] = ()) -> int:
        """Books and logs a caller's outcomes, each with its day, and runs a transaction's steps.

        Returns how many, at the end, were new; or -1, and changes nothing, if what the transaction read has changed.
        """
        arguments: list[Argument] = [len(steps), *steps]
        for day, served in outcomes:
            arguments += (served.sequence, day, *divmod(served.amount, MILLION), encode(served))
        return int(await self._redis.run("receive", peer, *arguments))

    async def add_answered(self, day: str, counts: Mapping[str, int]) -> None:
        await self._redis.run("answered", day, *(value for pair in counts.items() for value in pair))

    async def accounts(self, start: datetime.date | None, end: datetime.date | None) -> dict[str, Account]:
        """By peer, from `start` up to but not including `end`."""
        sums: dict[str, Counter[str]] = defaultdict(Counter)
        for page in await self._days(start, end) if start or end else ["total"]:
            for peer, columns in (await self._page(page)).items():
                sums[peer].update(columns)
        return {peer: account(columns) for peer, columns in sums.items()}

    async def by_day(
        self, start: datetime.date | None, end: datetime.date | None, *, with_late: bool = True
    ) -> dict[str, dict[str, Account]]:
        """Without what is late, the accounts hold outcomes alone, as a peer of the first release knows them."""
        pages = {day: await self._page(day, with_late) for day in await self._days(start, end)}
        return {day: {peer: account(columns) for peer, columns in page.items()} for day, page in pages.items()}

    async def _days(self, start: datetime.date | None, end: datetime.date | None) -> list[str]:
        days = sorted(day.decode() for day in await self._redis.command("SMEMBERS", self._redis.keys.days))
        return [day for day in days if (not start or day >= start.isoformat()) and (not end or day < end.isoformat())]

    async def _page(self, name: str, with_late: bool = True) -> dict[str, dict[str, int]]:
        page: dict[str, dict[str, int]] = defaultdict(dict)
        for field, value in (await self._redis.command("HGETALL", self._redis.keys.ledger + name)).items():
            peer, _, column = field.decode().partition(":")
            if with_late or not column.startswith("late_"):
                page[peer][column] = int(value)
        return page
