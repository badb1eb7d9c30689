"""A visitor's record, and what changes it. The structs are stored as arrays: append fields, with defaults."""

from __future__ import annotations

import bisect
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import get_args

from msgspec import Struct, structs

from learner_core.visit import MAX_PAST, Interaction, Kind
from service.api.visitors import MAX_INTERACTIONS

DAY_MS = 86_400_000
MAX_LOGGED_A_DAY = 2000
"""Of one visitor's interactions. More is a robot, which would push everyone else's out of the log."""
QUIET_MS = DAY_MS
"""How long an id that was merged into another makes nothing trend. Else each login would count its items anew."""

MAX_FOLLOWS = 200
MAX_SHOWINGS = 2000

UNDATED_MS = -(2**50)
"""An imported row with no time has this plus its place in the file: long ago, and in the file's order."""

_STEPS = {kind: step for step, kind in enumerate(get_args(Kind))}
_time = attrgetter("time_ms")


class Entry(Struct, array_like=True, gc=False):
    time_ms: int
    item: str
    kind: Kind
    key: int
    """Stands for the interaction's id."""


class Follow(Struct, array_like=True, gc=False):
    """The visitor opened an own item from this slot. A purchase rewards it `until_ms`."""

    time_ms: int
    item: str
    event_id: str
    slot: int
    shown_ms: int
    until_ms: int


class Showing(Struct, array_like=True, gc=False):
    """A page in a placement that caps frequency. It counts `until_ms`."""

    until_ms: int
    placement: str
    key: int
    """Stands for the event's id."""
    items: list[tuple[str, str]]
    """Each after its peer's name, which is empty for an own one."""


@dataclass
class Added:
    recorded: int = 0
    duplicates: int = 0
    lessons: list[Interaction] = field(default_factory=list)
    """What the log is to get."""


class Record(Struct, array_like=True):
    entries: list[Entry] = []
    """The latest MAX_PAST, in order of time."""
    dropped: list[int] = []
    """The keys of the last entries that made room. One call can hold more than a record, and must be safe to retry."""
    dropped_ms: int = UNDATED_MS - 1
    """The latest time of any entry that made room."""
    day: int = 0
    logged: int = 0
    """How many interactions of `day` went to the log."""
    quiet_until_ms: int = 0
    follows: list[Follow] = []
    """The latest MAX_FOLLOWS that may still sell, in order of time."""
    shown: list[Showing] = []
    """The pages of the latest MAX_SHOWINGS items that still count."""

    def __bool__(self) -> bool:
        return bool(self.entries or self.follows or self.shown)

    def bought_since(self, time_ms: int) -> set[str]:
        return {entry.item for entry in self.entries if entry.kind == "purchase" and entry.time_ms >= time_ms}

    def showings(self, placement: str, now_ms: int) -> Counter[tuple[str, str]]:
        pages = (page for page in self.shown if page.placement == placement and page.until_ms > now_ms)
        return Counter(item for page in pages for item in page.items)

    def add_showing(self, page: Showing, most: int, now_ms: int) -> bool:
        """False, and adds nothing, if an item has been shown `most` times. A request that is repeated counts once."""
        if all(each.key != page.key for each in self.shown):
            counts = self.showings(page.placement, now_ms)
            if any(counts[item] >= most for item in page.items):
                return False
            self._keep_shown([*self.shown, page], now_ms)
        return True

    def _keep_shown(self, pages: list[Showing], now_ms: int) -> None:
        self.shown = list({page.key: page for page in pages if page.until_ms > now_ms}.values())
        excess = sum(len(page.items) for page in self.shown) - MAX_SHOWINGS
        while excess > 0:
            excess -= len(self.shown.pop(0).items)

    def add_follows(self, follows: Iterable[Follow], now_ms: int) -> None:
        latest = {(each.event_id, each.slot): each for each in sorted([*self.follows, *follows], key=_time)}
        self.follows = sorted((each for each in latest.values() if each.until_ms >= now_ms), key=_time)[-MAX_FOLLOWS:]

    def last_follow(self, item: str, bought_ms: int, key: int) -> Follow | None:
        """A purchase that is reported late rewards nothing that was shown after it. Its time may be whole seconds.

        A repeat rewards nothing that was followed after its original, whose sale a restore may have dropped.
        """
        if key in self.dropped:
            return None
        earlier = (each for each in reversed(self.follows) if each.shown_ms < bought_ms + 1000)
        if original := next((entry for entry in self.entries if entry.key == key), None):
            earlier = (each for each in earlier if each.time_ms < original.time_ms)
        return next((each for each in earlier if each.item == item), None)

    def past(self) -> list[str]:
        return [entry.item for entry in self.entries]

    def add(self, entries: Iterable[Entry], now_ms: int, *, imported: bool = False) -> Added:
        """Only an import is trusted with the day to count against. A robot could name another day each time."""
        added, known, past = Added(), self._keys(), self.past()
        for entry in entries:
            if entry.key in known:
                added.duplicates += 1
                continue
            known.add(entry.key)
            added.recorded += 1
            if self._spend_allowance((entry.time_ms if imported else now_ms) // DAY_MS):
                lesson = Interaction.after(past, entry.item, entry.kind)
                is_repeat = (lesson.repeat and not self._goes_further(entry)) or not self._would_keep(entry)
                is_repeat |= now_ms < self.quiet_until_ms
                added.lessons.append(structs.replace(lesson, repeat=is_repeat))
            place = bisect.bisect(self.entries, entry.time_ms, key=_time)
            self.entries.insert(place, entry)
            past.insert(place, entry.item)
            del past[:-MAX_PAST]
            self._make_room()
        return added

    def _goes_further(self, entry: Entry) -> bool:
        """As a purchase after a view does. It is no repeat, or best sellers would be the most viewed items."""
        item, step = entry.item, _STEPS[entry.kind]
        return all(_STEPS[each.kind] < step for each in self.entries if each.item == item)

    def _would_keep(self, entry: Entry) -> bool:
        """If not, it could come any number of times and never be found a repeat."""
        return len(self.entries) < MAX_PAST or entry.time_ms >= self.entries[0].time_ms

    def may_have_dropped(self, entry: Entry) -> bool:
        """Whether it is so old that the record cannot tell if it has had it."""
        if entry.time_ms == self.dropped_ms:
            return len(self.dropped) >= MAX_INTERACTIONS
        return entry.time_ms < self.dropped_ms

    def take_in(self, other: Record) -> int:
        """Returns how many entries were new to it."""
        if len(self.entries) < MAX_PAST:  # so it dropped nothing for room, and may get back what it gave up
            returning = {entry.key for entry in other.entries}
            self.dropped = [key for key in self.dropped if key not in returning]
        known = self._keys()
        new = [entry for entry in other.entries if entry.key not in known]
        self.entries = sorted(self.entries + new, key=_time)
        self.dropped = [key for key in other.dropped if key not in known] + self.dropped
        self._make_room()
        self.add_follows(other.follows, 0)
        self._keep_shown(self.shown + other.shown, 0)
        return len(new)

    def give_up(self, now_ms: int) -> None:
        """Empties a record that another has taken in. Its allowance stays spent, and a retry is still told."""
        self.dropped = (self.dropped + [entry.key for entry in self.entries])[-MAX_INTERACTIONS:]
        self.entries, self.follows, self.shown, self.dropped_ms = [], [], [], UNDATED_MS - 1
        self.quiet_until_ms = now_ms + QUIET_MS

    def _keys(self) -> set[int]:
        return {entry.key for entry in self.entries}.union(self.dropped)

    def _spend_allowance(self, day: int) -> bool:
        if day != self.day:
            self.day, self.logged = day, 0
        if self.logged >= MAX_LOGGED_A_DAY:
            return False
        self.logged += 1
        return True

    def _make_room(self) -> None:
        if oldest := self.entries[:-MAX_PAST]:
            del self.entries[:-MAX_PAST]
            self.dropped += (entry.key for entry in oldest)
            self.dropped_ms = max(self.dropped_ms, oldest[-1].time_ms)
        del self.dropped[:-MAX_INTERACTIONS]
