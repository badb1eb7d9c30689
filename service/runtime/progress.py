"""Who is told how a long run is going."""

from typing import Protocol


class Progress(Protocol):
    def stage(self, name: str, total: int | None = None) -> None: ...

    def progress(self, done: int, detail: str = "") -> None: ...

    def note(self, text: str) -> None: ...


class Unwatched:
    def stage(self, name: str, total: int | None = None) -> None:
        pass

    def progress(self, done: int, detail: str = "") -> None:
        pass

    def note(self, text: str) -> None:
        pass
