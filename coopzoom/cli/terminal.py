"""Progress and notes, on stderr: a live bar on a terminal, and a few plain lines anywhere else."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.text import Text

from service.errors import printable as printable

_LINE_EVERY_S = 10.0
_UPDATE_EVERY_S = 0.1


class Terminal:
    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, soft_wrap=True)
        self._live = self._console.is_interactive
        self._bar = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        self._task: TaskID | None = None
        self._name, self._total, self._shown_at = "", 0, 0.0

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            self._bar.stop()

    def stage(self, name: str, total: int | None = None) -> None:
        self._name, self._total, self._shown_at = name, total or 0, time.monotonic()
        if self._task is not None:
            self._bar.remove_task(self._task)
        self._task = self._bar.add_task(name, total=total, count="")
        if not self._live:
            self._console.print(Text(f"{name}..."))

    def progress(self, done: int, detail: str = "") -> None:
        now = time.monotonic()
        if self._task is not None and now - self._shown_at >= (_UPDATE_EVERY_S if self._live else _LINE_EVERY_S):
            self._shown_at, count = now, f"{done:,} of {self._total:,}{detail and ', '}{detail}"
            self._bar.update(self._task, completed=done, count=count)
            if not self._live:
                self._console.print(Text(f"{self._name}: {count}"))

    def note(self, text: str) -> None:
        self._console.print(Text.assemble(("note: ", "yellow"), printable(text)))


def aligned(rows: Sequence[Sequence[str]], sides: str) -> Iterator[str]:
    """Plain lines, never wrapped. `sides` has < or > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)).rstrip()
