"""The interface through which a long run reports its progress."""

from typing import Protocol


class Progress(Protocol):
    def stage(self, name: str, total: int | None = None) -> None: ...

    def progress(self, done: int, detail: str = "") -> None: ...

    def note(self, text: str) -> None: ...


class NoProgress:
    def stage(self, name: str, total: int | None = None) -> None:
        pass

    def progress(self, done: int, detail: str = "") -> None:
        pass

    def note(self, text: str) -> None:
        pass
