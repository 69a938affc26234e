"""S3-FIFO (Yang et al., SOSP 2023).

New entries wait in a small queue, so rows that are read once leave quickly. An entry that is hit
twice there moves to the large queue, where each hit buys one more lap. Keys evicted from the
small queue are remembered for a while, and go straight to the large queue if they return.
"""

from array import array

from ..entry import Entry, Queue
from .base import Policy

_SMALL_SHARE = 0.1
_HITS_TO_STAY = 2
_MAX_LAPS = 3
# Entries that one eviction may pass over. A queue of hot entries must not stall a call.
_MAX_SEARCH = 1000
_WAYS = 8
_LOW = 0xFFFFFFFF


class Ghosts:
    """The latest keys to be evicted. A slot holds a 32-bit key above the turn at which it came."""

    def __init__(self) -> None:
        self._allocate(0)

    def recall(self, key: int) -> bool:
        """Say whether a key is remembered, and forget it."""
        first = self._bucket(key)
        for at in range(first, first + _WAYS):
            if self._slots[at] >> 32 == key:
                return self._forget(at)
        return False

    def remember(self, key: int, limit: int) -> None:
        if 5 * limit > 4 * len(self._slots):
            self._allocate(limit)
        self.recall(key)
        oldest = first = self._bucket(key)
        for at in range(first, first + _WAYS):
            if self._age(self._slots[at]) > self._age(self._slots[oldest]):
                oldest = at
        self._forget(oldest)
        self._turn += 1
        self._slots[oldest] = key << 32 | self._turn & _LOW
        self._live[self._turn % len(self._live)] = 1
        self.count += 1
        turns = len(self._live) - 1
        for _ in range(8):  # A shrunken cache forgets gradually.
            if self.count <= limit and self._turn - self._horizon < turns:
                break
            self._horizon += 1
            self.count -= self._live[self._horizon % len(self._live)]

    def _allocate(self, limit: int) -> None:
        """Growing forgets every key, which happens only while the cache itself grows."""
        size = _WAYS * max(limit * 7 // 4 // _WAYS, 2048)
        self._slots = array("Q", [0]) * size
        self._live = bytearray(2 * size)  # by turn
        self.count = self._turn = self._horizon = 0  # Turns up to the horizon are forgotten.

    def _bucket(self, key: int) -> int:
        return _WAYS * (key % (len(self._slots) // _WAYS))

    def _age(self, slot: int) -> int:
        return (self._turn - slot) & _LOW if slot else _LOW

    def _forget(self, at: int) -> bool:
        age = self._age(self._slots[at])
        self._slots[at] = 0
        if age >= self._turn - self._horizon:
            return False
        self._live[(self._turn - age) % len(self._live)] = 0
        self.count -= 1
        return True


def _key(entry: Entry) -> int:
    """FNV-1a. Python's own hash differs from run to run, and so would a simulation."""
    key = entry.index.seed
    for byte in entry.row:
        key = (key ^ byte) * 16777619 & _LOW
    return key


class S3Fifo(Policy):
    def __init__(self) -> None:
        self._small, self._large = Queue(), Queue()
        self.ghosts = Ghosts()

    def admit(self, entry: Entry) -> None:
        entry.score = 0
        if self.ghosts.recall(_key(entry)):
            self._large.push(entry)
        else:
            self._small.push(entry)

    def touch(self, entry: Entry) -> None:
        if entry.score < _MAX_LAPS:
            entry.score += 1

    def victim(self, capacity: int) -> Entry:
        small, large = self._small, self._large
        for _ in range(_MAX_SEARCH):
            if small.count and (small.size >= capacity * _SMALL_SHARE or not large.count):
                entry = small.oldest()
                if entry.score < _HITS_TO_STAY:
                    limit = int((small.count + large.count) * (1 - _SMALL_SHARE))
                    self.ghosts.remember(_key(entry), limit)
                    return entry
                small.remove(entry)
                entry.score = 0
                large.push(entry)
            else:
                entry = large.oldest()
                if not entry.score:
                    return entry
                entry.score -= 1
                large.refresh(entry)
        return large.oldest()
