"""Reads what is kept past a window, and changes it together with the log, the ledger and the statements' lines."""

from __future__ import annotations

import asyncio
import random
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import TypeVar

import msgspec
from msgspec import Struct

from learner_core.settle import MILLION
from service.api.sales import Line
from service.store.ledger import utc_day
from service.store.records import Late, encode
from service.store.redis.connection import Argument, Connection, Unavailable
from service.store.sale_records import ORDERS, Order

MAX_TRIES = 20
BACKOFF_S = 0.005
SWEEP_S = 1.0
SWEEP_RECORDS = 500

Record = TypeVar("Record", bound=Struct)
Result = TypeVar("Result")


class Transaction:
    """Takes effect whole, and only if nothing that it read has changed. prelude.lua runs its steps."""

    def __init__(self, now_ms: int, loaded: dict[str, bytes] | None = None) -> None:
        self.now_ms = now_ms
        self.logged: list[Late] = []
        self.loaded = {} if loaded is None else loaded
        """As Redis held them; empty for a field that it lacked."""
        self._expected: list[Argument] = []
        self._written: dict[str, tuple[bytes, int]] = {}
        self._steps: list[Argument] = []

    @property
    def day(self) -> str:
        return utc_day(self.now_ms / 1000)

    def get(self, field: str, kind: type[Record]) -> Record | None:
        if field in self._written:
            return msgspec.msgpack.decode(self._written[field][0], type=kind)
        self._expected += ("expect", field, stored := self.loaded[field], "")
        return msgspec.msgpack.decode(stored, type=kind) if stored else None

    def put(self, field: str, record: Struct, until_ms: int) -> None:
        """A record's time never shrinks."""
        self._written[field] = encode(record), max(until_ms, self._written.get(field, (b"", 0))[1])

    def log(self, entry: Late) -> None:
        self.logged.append(entry)
        self._steps += ("log", encode(entry), "", "")

    def expect_mark(self, field: str, mark: int) -> None:
        self._expected += ("expect mark", field, mark, "")

    def set_mark(self, field: str, mark: int) -> None:
        self._steps += ("mark", field, mark, "")

    def add_line(self, peer: str, line: Line, owed: int, sequence: int | None = None) -> None:
        """Books it too. One with a `sequence` came from the peer, and one without is to go there."""
        side = "payable" if sequence is None else "receivable"
        self._steps += ("line", f"{peer}:{side}", msgspec.json.encode(line), sequence or "")
        units, millionths = divmod(owed, MILLION)
        for column, amount in (("lines", 1), ("units", units), ("millionths", millionths)):
            self._steps += ("book", line.day, f"{peer}:late_{side}_{column}", amount)

    def steps(self) -> list[Argument]:
        """Four values each. There are none if it changes nothing."""
        if not (self._written or self._steps):
            return []
        puts = (part for field, (value, until_ms) in self._written.items() for part in ("put", field, value, until_ms))
        return [*self._expected, *puts, *self._steps]


class KeptStore:
    def __init__(self, redis: Connection, on_logged: Callable[[Late], None] = lambda entry: None) -> None:
        self._redis = redis
        self._on_logged = on_logged

    async def load(self, transaction: Transaction, *fields: str) -> None:
        """`Transaction.get` needs its field loaded."""
        if wanted := [field for field in dict.fromkeys(fields) if field not in transaction.loaded]:
            _, *values = await self._redis.run("kept_read", *wanted)
            transaction.loaded |= zip(wanted, values, strict=True)

    async def begin(self, fields: Iterable[str]) -> Transaction:
        wanted = list(dict.fromkeys(fields))
        now_ms, *values = await self._redis.run("kept_read", *wanted)
        return Transaction(now_ms, dict(zip(wanted, values, strict=True)))

    async def change(
        self,
        fields: Iterable[str],
        plan: Callable[[Transaction], Awaitable[Result]],
        commit: Callable[[Transaction], Awaitable[bool]] | None = None,
    ) -> Result:
        """Runs `plan` again while another write comes first. An error that it raises changes nothing."""
        fields = list(fields)
        for tries in range(MAX_TRIES):
            result = await plan(transaction := await self.begin(fields))
            if await (commit or self._commit)(transaction):
                self.committed(transaction)
                return result
            await asyncio.sleep(random.uniform(0, BACKOFF_S * tries))
        raise Unavailable("an order keeps changing")

    def committed(self, transaction: Transaction) -> None:
        for entry in transaction.logged:
            self._on_logged(entry)

    async def mark(self, field: str) -> int:
        return int(await self._redis.command("HGET", self._redis.keys.marks, field) or 0)

    async def sweep(self) -> None:
        if await self._redis.run("kept_sweep", SWEEP_RECORDS) < SWEEP_RECORDS:
            await asyncio.sleep(SWEEP_S)

    async def orders(self) -> AsyncIterator[Order]:
        """Scans all that is kept. An order that changes meanwhile comes once, in either state."""
        cursor, seen = 0, set[bytes]()
        while True:
            arguments = self._redis.keys.kept, cursor, "MATCH", f"{ORDERS}*", "COUNT", SWEEP_RECORDS
            cursor, records = await self._redis.command("HSCAN", *arguments)
            for field in records.keys() - seen:
                yield msgspec.msgpack.decode(records[field], type=Order)
            seen.update(records)
            if not cursor:
                return

    async def _commit(self, transaction: Transaction) -> bool:
        """It runs with no steps too, so that a duplicate is answered only once Redis's replicas have the original."""
        return bool(await self._redis.run("kept_commit", *transaction.steps()))
