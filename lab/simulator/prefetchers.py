"""Yardsticks that prefetch beside LRU: Mithril, and a probability graph.

Both learn as they go, in memory that is bounded only by the trace.
"""

from abc import abstractmethod
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterable

from palpatine.mining.model import ENTRY_OVERHEAD

from .eviction import Lru
from .trace import Capacity, Trace

_PREFETCH_SHARE = 0.1


class _Prefetcher(Lru):
    def __init__(self, trace: Trace, capacity: Capacity) -> None:
        super().__init__(trace, capacity)
        self._guesses: OrderedDict[bytes, None] = OrderedDict()
        self._guessed = 0  # their weight

    @abstractmethod
    def predict(self, at: int, item: bytes, needed: bool) -> Iterable[bytes]:
        """`needed` says that eviction alone would have missed."""

    def read(self, at: int, item: bytes) -> bool:
        guessed = self._unguess(item)
        hit = super().read(at, item)
        self.score.used += guessed
        for guess in self.predict(at, item, not hit):
            if guess not in self.cached and guess not in self._guesses:
                self._guesses[guess] = None
                self._guessed += self.weights[guess]
                self.size += self.weights[guess]
                self.score.prefetched += 1
                self.score.fetched += 1
                while self._guessed > self.capacity * _PREFETCH_SHARE:
                    self._unguess(next(iter(self._guesses)))
                self.shrink()
        return hit or guessed

    def drop(self, item: bytes) -> None:
        self._unguess(item)
        super().drop(item)

    def _unguess(self, item: bytes) -> bool:
        if item not in self._guesses:
            return False
        del self._guesses[item]
        self._guessed -= self.weights[item]
        self.size -= self.weights[item]
        return True


class Mithril(_Prefetcher):
    """Yang et al., SoCC 2017. Items whose misses came at nearly the same times, every time, are
    associated. Those that miss seldom or very often are left to the cache."""

    _LEAST, _MOST, _LOOKAHEAD, _BATCH, _FOLLOWERS = 2, 8, 20, 500, 2

    def __init__(self, trace: Trace, capacity: Capacity) -> None:
        super().__init__(trace, capacity)
        self._times: defaultdict[bytes, list[int]] = defaultdict(list)
        self._ready: set[bytes] = set()
        self._followers: dict[bytes, deque[bytes]] = {}
        self._clock = 0

    def predict(self, at: int, item: bytes, needed: bool) -> Iterable[bytes]:
        if needed:
            self._clock += 1
            self._times[item].append(self._clock)
            if len(self._times[item]) >= self._LEAST:
                self._ready.add(item)
            if len(self._ready) >= self._BATCH:
                self._mine()
        return self._followers.get(item, ())

    def model_bytes(self) -> int:
        return sum(ENTRY_OVERHEAD + sum(map(len, found)) for found in self._followers.values())

    def _mine(self) -> None:
        rows = sorted((self._times.pop(item), item) for item in self._ready)
        rows = [row for row in rows if len(row[0]) <= self._MOST]
        self._ready.clear()
        for place, (times, item) in enumerate(rows, 1):
            first = True
            for others, other in rows[place : place + self._LOOKAHEAD]:
                if len(others) != len(times):
                    continue
                gaps = [abs(a - b) for a, b in zip(times, others, strict=True)]
                if max(gaps) <= self._LOOKAHEAD and (first or min(gaps) == 1):
                    followers = self._followers.setdefault(item, deque(maxlen=self._FOLLOWERS))
                    followers += [other] * (other not in followers)
                    first = False


class ProbabilityGraph(_Prefetcher):
    """Griffioen and Appleton, USENIX 1994. An edge counts how often one item came soon after
    another for one client, and is followed if it holds enough of its node's weight."""

    _LOOKAHEAD, _LEAST_CHANCE, _MAX_EDGES = 2, 0.2, 64

    def __init__(self, trace: Trace, capacity: Capacity) -> None:
        super().__init__(trace, capacity)
        self._edges: defaultdict[bytes, Counter[bytes]] = defaultdict(Counter)
        self._recent: defaultdict[str, deque[bytes]] = defaultdict(
            lambda: deque(maxlen=self._LOOKAHEAD)
        )

    def predict(self, at: int, item: bytes, needed: bool) -> Iterable[bytes]:
        recent = self._recent[self.trace.accesses[at].client]
        for earlier in recent:
            edges = self._edges[earlier]
            edges[item] += 1
            if len(edges) > self._MAX_EDGES:
                self._edges[earlier] = Counter(dict(edges.most_common(self._MAX_EDGES // 2)))
        recent.append(item)
        edges = self._edges[item]
        least = edges.total() * self._LEAST_CHANCE
        return [other for other, count in edges.items() if count >= least]

    def model_bytes(self) -> int:
        return sum(ENTRY_OVERHEAD + sum(map(len, edges)) for edges in self._edges.values())
