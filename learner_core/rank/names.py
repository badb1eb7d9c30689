"""Numbers for names, so that kernels can use them as rows."""

from __future__ import annotations

from array import array

import numpy as np
from numpy.typing import NDArray

from learner_core.large import LargeDict, LargeList
from learner_core.rank.long_lists import decode_list, encode_list
from learner_core.setup import Mask
from learner_core.steps import Steps, finish, spans

QUICK = 2**17
"""A page looks up many names, so more than usual are in a plain dict. Its last growth takes some milliseconds."""


class Names:
    """Number 0 stands for any unknown name. A forgotten name's number is given out again, the lowest first."""

    def __init__(self, stored: NDArray[np.uint8] | None = None) -> None:
        self.by_number: list[str | None] = LargeList([None] if stored is None else decode_list(stored))
        known = ((name, number) for number, name in enumerate(self.by_number) if name is not None)
        self.numbers = LargeDict(known, QUICK)
        finish(self._list_free())

    def stored(self) -> NDArray[np.uint8]:
        return encode_list(self.by_number)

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

    def forget(self, is_gone: Mask) -> Steps[None]:
        """`is_gone` is by number."""
        kept = LargeList[str | None]()  # a request that awaits a peer still reads the old list
        for span in spans(len(self.by_number)):
            kept += self.by_number[span]
            for number in (span.start + np.flatnonzero(is_gone[span])).tolist():
                if (name := kept[number]) is not None:
                    del self.numbers[name]
                    kept[number] = None
            yield
        self.by_number = kept
        yield from self._list_free()

    def _list_free(self) -> Steps[None]:
        self._free = array("i")
        for span in spans(len(self.by_number)):
            self._free.extend(n for n, name in enumerate(self.by_number[span], span.start) if name is None and n)
            yield
        self._free.reverse()
