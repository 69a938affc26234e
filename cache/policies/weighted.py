"""LRU with a bonus, which a mined policy gives each entry when it is read.

An entry's weight is the clock plus its bonus, and the lightest goes first. The clock is the weight
of the last victim, so equal bonuses give plain LRU, and twice the bonus lasts twice as long.
Bonuses are rounded to powers of two. Each then has a queue that is already in order of weight.
"""

import math
from collections import defaultdict
from collections.abc import Callable

from ..entry import Entry, Queue
from .base import Policy

_LEAST, _MOST = 2.0**-40, 2.0**10


class Weighted(Policy):
    def __init__(self) -> None:
        self.bonus: Callable[[Entry], float] = lambda entry: 1
        self._queues: defaultdict[int, Queue] = defaultdict(Queue)
        self._clock = 0.0

    def admit(self, entry: Entry) -> None:
        power = round(math.log2(min(max(self.bonus(entry), _LEAST), _MOST)))
        entry.score = self._clock + 2.0**power
        self._queues[power].push(entry)

    def touch(self, entry: Entry) -> None:
        entry.queue.remove(entry)
        self.admit(entry)

    def victim(self, capacity: int) -> Entry:
        heads = (queue.oldest() for queue in self._queues.values() if queue.count)
        entry = min(heads, key=lambda head: head.score)
        self._clock = entry.score
        return entry
