"""Numbers for names, so that kernels can use them as rows."""

from __future__ import annotations

from collections.abc import Iterable

import msgspec
import numpy as np
from numpy.typing import NDArray


class Names:
    """Number 0 stands for any unknown name. A forgotten name's number is given out again, the lowest first."""

    def __init__(self, stored: NDArray[np.uint8] | None = None) -> None:
        self.by_number: list[str | None] = [None] if stored is None else msgspec.msgpack.decode(stored.data)
        self.numbers = {name: number for number, name in enumerate(self.by_number) if name is not None}
        self._list_free()

    def stored(self) -> NDArray[np.uint8]:
        return np.frombuffer(msgspec.msgpack.encode(self.by_number), np.uint8)

    def add(self, name: str) -> int:
        """For a name that has no number."""
        if self._free:
            number = self._free.pop()
            self.by_number[number] = name
        else:
            number = len(self.by_number)
            self.by_number.append(name)
        self.numbers[name] = number
        return number

    def forget(self, numbers: Iterable[int]) -> None:
        self.by_number = self.by_number.copy()  # a request that awaits a peer still reads the old list
        for number in numbers:
            if (name := self.by_number[number]) is not None:
                del self.numbers[name]
                self.by_number[number] = None
        self._list_free()

    def _list_free(self) -> None:
        self._free = [number for number, name in enumerate(self.by_number) if name is None][:0:-1]
