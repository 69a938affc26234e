"""Eviction by a bonus, which a mined policy gives each entry when it is read.

An entry's weight is the clock plus its bonus, and the lightest goes first. The clock is the weight
of the last victim, so equal bonuses give plain LRU, and twice the bonus lasts twice as long.
Bonuses are rounded to powers of two. Each then has a queue that is already in order of weight.

A policy may give ranks instead, which do not age: the lowest goes first, and among equals the
longest unread. They are rounded more finely.
"""

import math
from collections import defaultdict
from collections.abc import Callable

from ..entry import Entry, Queue
from .base import Policy

_LEAST, _MOST = 2.0**-40, 2.0**10
_RANKS_AN_OCTAVE = 8


class Weighted(Policy):
    def __init__(self) -> None:
        self.bonus: Callable[[Entry], float] = lambda entry: 1
        self.ranked = False  # Bonuses are ranks. It is set before the first entry comes.
        self._queues: defaultdict[float, Queue] = defaultdict(Queue)
        self._clock = 0.0
        # A review: the queues still to visit, and the next entry and how many are left in this one.
        self._unreviewed: list[Queue] = []
        self._next: Entry | None = None
        self._left = 0

    def admit(self, entry: Entry) -> None:
        self._push(entry, self._level(entry))

    def touch(self, entry: Entry) -> None:
        self.remove(entry)
        self.admit(entry)

    def remove(self, entry: Entry) -> None:
        if entry is self._next:
            self._pass(entry)
        entry.queue.remove(entry)

    def victim(self, capacity: int) -> Entry:
        queues = self._queues
        if self.ranked:
            while not queues[lowest := min(queues)].count:
                del queues[lowest]
            return queues[lowest].oldest()
        heads = (queue.oldest() for queue in queues.values() if queue.count)
        entry = min(heads, key=lambda head: head.score)
        self._clock = entry.score
        return entry

    def begin_review(self, least: float = 0) -> None:
        """Have `review` ask again for the rank of each entry that now has this one or more."""
        levels = sorted((at for at in self._queues if at >= _level_of(least)), reverse=True)
        self._unreviewed, self._next = [self._queues[at] for at in levels], None

    def review(self, count: int) -> bool:
        """Rank up to so many entries again, and say whether any may be left.

        One whose rank has not changed keeps its place.
        """
        for _ in range(count):
            while (entry := self._next) is None:
                if not self._unreviewed:
                    return False
                if (queue := self._unreviewed.pop()).count:
                    self._next, self._left = queue.oldest(), queue.count
            self._pass(entry)
            if self._queues.get(level := self._level(entry)) is not entry.queue:
                entry.queue.remove(entry)
                self._push(entry, level)
        return True

    def _pass(self, entry: Entry) -> None:
        """Entries that are read meanwhile join the end, so a review counts those that it passes."""
        self._left -= 1
        more = self._left and entry.newer is not entry.queue.oldest().older
        self._next = entry.newer if more else None

    def _level(self, entry: Entry) -> float:
        bonus = self.bonus(entry)
        if self.ranked:
            return _level_of(bonus)
        return round(math.log2(min(max(bonus, _LEAST), _MOST)))

    def _push(self, entry: Entry, level: float) -> None:
        if not self.ranked:
            entry.score = self._clock + 2.0**level
        self._queues[level].push(entry)


def _level_of(rank: float) -> float:
    return round(_RANKS_AN_OCTAVE * math.log2(rank)) if rank else -math.inf
