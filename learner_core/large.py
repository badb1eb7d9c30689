"""A dict, a list and arrays for a million entries, which never hold the interpreter for long.

The usual ones do, for tens of milliseconds or more: a dict rehashes all its entries as it grows, the garbage collector
walks every list, and dropping any of them frees all that it holds in one go.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import math
import mmap
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from learner_core.steps import STEP_BYTES, STEP_OBJECTS, Steps, spans

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")

FIRST = 2**14
"""By default so many entries go in one plain dict, which is read at a plain dict's speed."""
PART = 2**12
SHARDS = 251
LARGE_BYTES = 2**25
_FREED_AT_ONCE = 8
"""An entry may itself hold hundreds of objects."""

_untrack = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("PyObject_GC_UnTrack", ctypes.pythonapi))


def untracked(container: T) -> T:
    """Hides a tuple or a list from the garbage collector. It is still freed, unless it is part of a cycle."""
    if gc.is_tracked(container):
        _untrack(container)
    return container


class Leftovers:
    """Takes over what large containers held when they were dropped, in a process that will call `free`."""

    def __init__(self) -> None:
        self.is_on = False
        self._held: list[Any] = []

    def add(self, unused: Iterable[object]) -> None:
        """A list or a dict among them is emptied, so nobody else may have it."""
        if self.is_on:
            self._held.extend(unused)

    def free(self) -> Steps[None]:
        while self._held:
            unused = self._held.pop()
            for span in spans(len(unused), STEP_BYTES) if isinstance(unused, _Pages) else ():
                unused.madvise(mmap.MADV_DONTNEED, span.start, span.stop - span.start)
                yield
            while isinstance(unused, (list, dict)) and unused:
                drop = unused.popitem if isinstance(unused, dict) else unused.pop
                for _ in range(min(len(unused), _FREED_AT_ONCE)):
                    drop()
                yield
            yield


leftovers = Leftovers()


class _Pages(mmap.mmap):
    def __del__(self, add: Callable[[Iterable[object]], None] = leftovers.add) -> None:
        add((self,))


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """A large array avoids the huge pages that numpy asks for. The first write to one can take 30 ms."""
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) < LARGE_BYTES:
        return np.zeros(shape, dtype)
    pages = _Pages(-1, size, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):  # a system that has none
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, dtype).reshape(shape)


def copy_of(array: NDArray[Any]) -> NDArray[Any]:
    new = zeros(array.shape, array.dtype)
    new[...] = array
    return new


class LargeList(list[T]):
    """For entries that do not refer back to it."""

    __slots__ = ()
    few = STEP_OBJECTS
    """So many are freed at once, which is quicker."""

    def __init__(self, entries: Iterable[T] = ()) -> None:
        super().__init__(entries)
        untracked(self)

    def __del__(self, add: Callable[[Iterable[object]], None] = leftovers.add) -> None:
        if len(self) > self.few:
            add((self,))


class LargeDict(MutableMapping[K, V]):
    """Keeps a dict's order. No value is None. It may change while its keys are iterated.

    Entries past the `first` go in parts of `PART`. Small dicts, picked by the key's hash, say in which.
    """

    def __init__(self, entries: Iterable[tuple[K, V]] = (), first: int = 0) -> None:
        self._room = first or FIRST
        self._parts: dict[int, dict[K, V]] = {}
        self._places: list[dict[K, int]] = []
        self._last = self._later = 0
        self._start({})
        self.update(entries)

    @overload
    def get(self, key: K, /) -> V | None: ...
    @overload
    def get(self, key: K, default: V | T, /) -> V | T: ...
    def get(self, key: K, default: Any = None, /) -> Any:
        if (value := self._first.get(key)) is not None:
            return value
        if self._later and (part := self._places[hash(key) % SHARDS].get(key)):
            return self._parts[part][key]
        return default

    def __getitem__(self, key: K) -> V:
        if (value := self.get(key)) is None:
            raise KeyError(key)
        return value

    def __contains__(self, key: Any) -> bool:
        return self.get(key) is not None

    def __len__(self) -> int:
        return len(self._first) + self._later

    def __iter__(self) -> Iterator[K]:
        for part in self.parts():
            yield from untracked(list(part))

    def __setitem__(self, key: K, value: V) -> None:
        if key in self._first or (not self._later and len(self._first) < self._room):
            self._first[key] = value
            return
        if not self._places:
            self._places = [{} for _ in range(SHARDS)]
            del self.get
        places = self._places[hash(key) % SHARDS]
        if not (part := places.get(key)):
            if self._last not in self._parts or len(self._parts[self._last]) >= PART:
                self._last += 1
                self._parts[self._last] = {}
            part = places[key] = self._last
            self._later += 1
        self._parts[part][key] = value

    def __delitem__(self, key: K) -> None:
        if key in self._first or not self._later:
            del self._first[key]
            return
        part = self._places[hash(key) % SHARDS].pop(key)
        del self._parts[part][key]
        self._later -= 1
        if not self._parts[part]:
            del self._parts[part]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self.items()), self._room)

    def __del__(self, add: Callable[[Iterable[object]], None] = leftovers.add) -> None:
        if len(self) > STEP_OBJECTS:
            add((*self.parts(), *self._places))

    def parts(self) -> list[dict[K, V]]:
        """In order. They are valid for as long as the caller keeps the whole."""
        return [self._first, *self._parts.values()]

    def copied(self) -> Steps[LargeDict[K, V]]:
        new = LargeDict[K, V](first=self._room)
        new._last, new._later = self._last, self._later
        new._start(self._first.copy())
        if self._places:
            del new.get
        for number, part in self._parts.items():
            yield
            new._parts[number] = part.copy()
        for places in self._places:
            yield
            new._places.append(places.copy())
        return new

    def prepare(self, changes: Mapping[K, V]) -> Steps[Callable[[], LargeDict[K, V]]]:
        """Gives a quick function, which returns this dict or a copy, changed. An empty value removes its key."""
        if len(changes) <= STEP_OBJECTS:
            return lambda: self._changed(changes.items())
        new = yield from self.copied()
        for change in changes.items():
            new._changed((change,))
            yield
        return lambda: new

    def _changed(self, changes: Iterable[tuple[K, V]]) -> LargeDict[K, V]:
        for key, value in changes:
            if value:
                self[key] = value
            else:
                self.pop(key, None)
        return self

    def _start(self, first: dict[K, V]) -> None:
        self._first = first
        self.get = first.get  # type: ignore[assignment, method-assign]  # until there are parts
