"""Yardsticks that only evict: LRU, Belady's optimum, and the size-aware form of each."""

import heapq
from abc import ABC, abstractmethod
from collections import OrderedDict, defaultdict

from .trace import Capacity, Score, Trace


class Yardstick(ABC):
    def __init__(self, trace: Trace, capacity: Capacity) -> None:
        self.trace, self.capacity = trace, capacity.amount
        self.weights = trace.weights(capacity)
        self.size = 0
        self.score = Score("")

    @abstractmethod
    def read(self, at: int, item: bytes) -> bool:
        """Say whether the read at this place in the trace is a hit."""

    @abstractmethod
    def drop(self, item: bytes) -> None: ...

    def model_bytes(self) -> int:
        return 0

    def run(self, name: str) -> Score:
        trace = self.trace
        views: defaultdict[tuple[bytes, bytes], set[bytes]] = defaultdict(set)
        for at, (access, item) in enumerate(zip(trace.accesses, trace.items, strict=True)):
            if at == trace.scored_from:
                self.score = Score(name)
            if item is None:
                for written in views.get((access.table, access.row), ()):
                    self.drop(written)
                continue
            if trace.has_writes:
                views[access.table, access.row].add(item)
            hit = self.read(at, item)
            self.score.read(trace.sizes[item], hit)
            self.score.fetched += not hit
        self.score.model_bytes = self.model_bytes()
        return self.score


class Lru(Yardstick):
    def __init__(self, trace: Trace, capacity: Capacity) -> None:
        super().__init__(trace, capacity)
        self.cached: OrderedDict[bytes, None] = OrderedDict()

    def read(self, at: int, item: bytes) -> bool:
        if item in self.cached:
            self.cached.move_to_end(item)
            return True
        if self.weights[item] <= self.capacity:
            self.cached[item] = None
            self.size += self.weights[item]
            self.shrink()
        return False

    def shrink(self) -> None:
        while self.size > self.capacity and self.cached:
            self.size -= self.weights[self.cached.popitem(last=False)[0]]

    def drop(self, item: bytes) -> None:
        if self.cached.pop(item, False) is None:
            self.size -= self.weights[item]


class _Ranked(Yardstick):
    """Evicts the largest distance × size. Items of about one size share a heap, by distance."""

    def __init__(self, trace: Trace, capacity: Capacity, sized: bool) -> None:
        super().__init__(trace, capacity)
        self._sized = sized
        self._marks: dict[bytes, int] = {}
        self._heaps: defaultdict[int, list[tuple[int, bytes]]] = defaultdict(list)

    @abstractmethod
    def mark(self, at: int) -> int:
        """The lowest is the farthest: the place of the last read, or minus that of the next."""

    def read(self, at: int, item: bytes) -> bool:
        hit, weight = item in self._marks, self.weights[item]
        if not hit:
            if weight > self.capacity:
                return False
            self.size += weight
            while self.size > self.capacity:
                self.drop(self._victim(at))
        self._marks[item] = self.mark(at)
        band = (weight**4).bit_length() if self._sized else 0
        heapq.heappush(self._heaps[band], (self._marks[item], item))
        return hit

    def drop(self, item: bytes) -> None:
        if self._marks.pop(item, None) is not None:
            self.size -= self.weights[item]

    def _victim(self, at: int) -> bytes:
        for heap in self._heaps.values():
            while heap and self._marks.get(heap[0][1]) != heap[0][0]:
                heapq.heappop(heap)
        heads = (heap[0] for heap in self._heaps.values() if heap)
        return max(heads, key=lambda head: abs(at - abs(head[0])) * self.weights[head[1]])[1]


class SizedLru(_Ranked):
    def __init__(self, trace: Trace, capacity: Capacity) -> None:
        super().__init__(trace, capacity, sized=True)

    def mark(self, at: int) -> int:
        return at


class Belady(_Ranked):
    def __init__(self, trace: Trace, capacity: Capacity, sized: bool = False) -> None:
        super().__init__(trace, capacity, sized)
        never = 2**62
        self._next = [never] * len(trace.items)
        later: dict[bytes, int] = {}
        written: dict[tuple[bytes, bytes], int] = {}
        for at in reversed(range(len(trace.items))):
            access, item = trace.accesses[at], trace.items[at]
            if item is None:
                written[access.table, access.row] = at
                continue
            if later.get(item, never) < written.get((access.table, access.row), never):
                self._next[at] = later[item]
            later[item] = at

    def mark(self, at: int) -> int:
        return -self._next[at]
