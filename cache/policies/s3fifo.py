"""S3-FIFO (Yang et al., SOSP 2023).

New entries wait in a small queue, so rows that are read once leave quickly. An entry that is hit
twice there moves to the large queue, where each hit buys one more lap. Keys evicted from the
small queue are remembered for a while, and go straight to the large queue if they return.
"""

from collections import deque

from ..entry import Entry, Queue
from .base import Policy

_SMALL_SHARE = 0.1
_HITS_TO_STAY = 2
_MAX_LAPS = 3
# Entries that one eviction may pass over. A queue of hot entries must not stall a call.
_MAX_SEARCH = 1000
_GHOST_SHARDS = 64


class S3Fifo(Policy):
    def __init__(self) -> None:
        self._small, self._large = Queue(), Queue()
        self._ghosts: list[dict[int, int]] = [{} for _ in range(_GHOST_SHARDS)]  # key: its turn
        self._ghost_order: deque[int] = deque()
        self._ghost_count = self._turn = 0

    def admit(self, entry: Entry) -> None:
        entry.score = 0
        key = hash((entry.table.name, entry.row, entry.shape))
        if self._ghosts[key % _GHOST_SHARDS].pop(key, None) is None:
            self._small.push(entry)
        else:
            self._ghost_count -= 1
            self._large.push(entry)

    def touch(self, entry: Entry) -> None:
        if entry.score < _MAX_LAPS:
            entry.score += 1

    def victim(self, capacity: int) -> Entry:
        small, large = self._small, self._large
        for _ in range(_MAX_SEARCH):
            if small.count and (small.size >= capacity * _SMALL_SHARE or not large.count):
                entry = small.oldest
                if entry.score < _HITS_TO_STAY:
                    self._remember(entry)
                    return entry
                small.remove(entry)
                entry.score = 0
                large.push(entry)
            else:
                entry = large.oldest
                if not entry.score:
                    return entry
                entry.score -= 1
                large.refresh(entry)
        return large.oldest

    def _remember(self, entry: Entry) -> None:
        key = hash((entry.table.name, entry.row, entry.shape))
        shard = self._ghosts[key % _GHOST_SHARDS]
        self._ghost_count += key not in shard
        shard[key] = self._turn
        self._turn += 1
        order = self._ghost_order
        order.append(key)
        limit = (self._small.count + self._large.count) * (1 - _SMALL_SHARE)
        for _ in range(8):  # A shrunken cache forgets gradually.
            if self._ghost_count <= limit and len(order) <= 2 * limit:
                break
            turn, key = self._turn - len(order), order.popleft()
            shard = self._ghosts[key % _GHOST_SHARDS]
            if shard.get(key) == turn:
                del shard[key]
                self._ghost_count -= 1
