"""Keep and pre-load the paths whose share of reads holds steady, and evict the steadily rare.

After Bhowmick's CQP-Miner. A path is table / key prefix / row / family / qualifier. Its supports
are its shares of the reads in each calendar window. They are judged in units of their own mean, or
of `eviction.frequent` if that is more, so one set of thresholds serves tables and rows alike.

The miner works out the part of a rank that follows from supports. The adviser multiplies that by
the fetch cost and divides by the size, which only the serving process knows.
"""

import heapq
import math
import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from statistics import fmean, linear_regression
from typing import Any

import msgpack

from palpatine.config.settings import Eviction

from ..items import ALL_STREAMS, MAX_ITEM, key_prefix, split
from ..model import Changes
from ..trainer import Trainer
from .base import Adviser

MARK = b"E"  # The mark alone is the key of the list to pre-load.
_DIGEST = MARK + b"\0"  # of all the ranks, so that the adviser sees when any has changed
MAX_PRELOADS = 2000
_MEMORY_SHARE, _ITEM_BYTES = 0.25, 400
_INFREQUENT = 0.1  # as a share of `frequent`
_REST = b"\0\0"  # stands for the items that a window had no room for
_LEAST_WINDOWS = 3
_LEAST_CHANGE = 0.05  # It guards the zeros in a rank.
# Infrequent paths go first, then those with no rank, and then the frequent from the lowest rank.
FIRST, UNRANKED, _LEAST_RANK = 0.0, 2.0**-61, 2.0**-60
_LEAST_COST = 1e-5  # seconds. It stands for a cost that has not been measured.
# Costs are looked at this often, in seconds, and taken up once they have moved by this factor.
_COST_PERIOD, _COST_DRIFT = 5.0, 1.25
_MAX_COSTS = 1024  # prefixes. A cost beyond them is asked for at each read.

Path = tuple[bytes, ...]


def delta(series: Sequence[float], alpha: float) -> tuple[float, float]:
    """Return the share of steps that reach `alpha`, and the steps' root mean square."""
    steps = [abs(after - before) for before, after in pairwise(series)]
    return fmean([step >= alpha for step in steps]), math.sqrt(fmean([s * s for s in steps]))


def regression(series: Sequence[float]) -> float:
    """Return the fitted line's rise over the whole history, plus the scatter that it leaves.

    The paper's r² − |λ| is undefined for a flat series and zero for a steep one. This keeps both
    terms: the scatter is √(1 − r²) standard deviations. Flat gives 0, and a trend or burst much.
    """
    times = [at / (len(series) - 1) for at in range(len(series))]
    slope, start = linear_regression(times, series)
    errors = [(value - start - slope * t) ** 2 for t, value in zip(times, series, strict=True)]
    return abs(slope) + math.sqrt(fmean(errors))


def rank(supports: Sequence[float], settings: Eviction) -> float | None:
    """Return 0 for a conserved path that is infrequent, and None if it is not frequent either."""
    mean = fmean(supports)
    infrequent = mean <= _INFREQUENT * settings.frequent
    if mean < settings.frequent and not infrequent:
        return None
    series = [support / max(mean, settings.frequent) for support in supports]
    if settings.test == "delta":
        jumps, change = delta(series, settings.alpha)
        conserved = jumps <= settings.beta and change <= settings.gamma
        change = max(jumps, 1 / len(series)) * max(change, _LEAST_CHANGE)
    else:
        change = max(regression(series), _LEAST_CHANGE)
        conserved = change <= max(settings.zeta, _LEAST_CHANGE)
    if not conserved:
        return None
    return 0 if infrequent else mean / settings.frequent / change


def paths_of(item: bytes) -> list[Path]:
    table, view, row = item.split(b"\0", 2)
    stem = table, key_prefix(row), row
    return [(*stem, *column.split(b":")) for column in view.partition(b"?")[0].split()] or [stem]


def ranks(windows: Sequence[Counter[bytes]], settings: Eviction) -> Iterator[tuple[bytes, float]]:
    """Yield the ranks of items, and of the infrequent tables and key prefixes that hide theirs."""
    under: defaultdict[Path, list[float]] = defaultdict(lambda: [0.0] * len(windows))
    whole: defaultdict[Path, list[float]] = defaultdict(under.default_factory)
    for at, window in enumerate(windows):
        total = window.total()
        for item, count in window.items():
            paths = paths_of(item)
            for path in {p[:depth] for p in paths for depth in range(1, len(p) + 1)}:
                under[path][at] += count / total
            for path in {p for p in paths if len(p) < 5}:
                whole[path][at] += count / total

    @lru_cache(maxsize=1024)
    def judge(path: Path) -> float | None:
        above = [whole[path[:depth]] for depth in range(3, len(path)) if path[:depth] in whole]
        return rank(list(map(sum, zip(under[path], *above, strict=True))), settings)

    for item in dict.fromkeys(item for window in reversed(windows) for item in window):
        paths = paths_of(item)
        if pruned := next((paths[0][:n] for n in (1, 2) if judge(paths[0][:n]) == 0), None):
            yield b"\1".join(pruned), 0
        elif len(known := [r for r in map(judge, paths) if r is not None]) == len(paths):
            yield item, min(known)


class History(Trainer):
    mark = MARK

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._windows: deque[Counter[bytes]] = deque()  # those that are over
        self._current: Counter[bytes] = Counter()
        self._number = self._bytes = self._new = self._mined = 0

    def add(self, reads: Sequence[Any], now: float) -> None:
        settings = self.settings.eviction
        self._turn(now)
        room = _MEMORY_SHARE * self.settings.mining.spare_memory / (settings.periods + 1)
        for stream, item in zip(reads[::2], reads[1::2], strict=True):
            if stream > ALL_STREAMS and 0 < len(item) <= MAX_ITEM:
                # A full window counts only the items that it has, as a frequent one will be.
                if item not in self._current:
                    self._bytes += _ITEM_BYTES + 3 * len(item)
                self._current[item if item in self._current or self._bytes < room else _REST] += 1

    def mine(self, now: float) -> Changes:
        self._turn(now)
        if len(self._windows) < _LEAST_WINDOWS or 2 * self._new < self._mined:
            return {}
        self._new, self._mined = 0, sum(window.total() for window in self._windows)
        found = dict(ranks(self._windows, self.settings.eviction))
        found.pop(_REST, None)
        kept = heapq.nlargest(self.settings.mining.max_patterns, found, found.__getitem__)
        entries = {MARK + key: msgpack.packb(found[key]) for key in kept}
        best = [key for key in kept[:MAX_PRELOADS] if found[key]]
        digest = msgpack.packb(zlib.crc32(msgpack.packb(entries)))
        return self.replace(entries | {MARK: msgpack.packb(best), _DIGEST: digest})

    def _turn(self, now: float) -> None:
        settings = self.settings.eviction
        number, self._number = self._number, int(now // settings.period)
        if number != self._number and self._current:
            self._windows.append(self._current)
            self._new += self._current.total()
            self._current, self._bytes = Counter(), 0
            while len(self._windows) > settings.periods:
                self._windows.popleft()


class Evolution(Adviser):
    ranks = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # Held steady, so that ranks which were given at different moments compare.
        self._costs: dict[bytes, float] = {}
        self._costed_at = -math.inf
        self._mined: tuple[bytes | None, ...] = None, None
        self._listed: bytes | None = None
        self._preloads: Sequence[bytes] = ()

    def bonus(self, prefix: bytes, row: bytes, size: int) -> float:
        entries = self.model.entries
        if value := entries.get(MARK + prefix + row):
            mined: float = msgpack.unpackb(value)
            return max(self._cost(prefix) * mined / size, _LEAST_RANK) if mined else FIRST
        table = MARK + prefix[: prefix.index(0)]
        return FIRST if table in entries or table + b"\1" + key_prefix(row) in entries else UNRANKED

    def outdated(self, now: float) -> float | None:
        entries = self.model.entries
        if (mined := (entries.get(MARK), entries.get(_DIGEST))) != self._mined:
            self._mined, self._costs = mined, {}
            return FIRST
        if now < self._costed_at + _COST_PERIOD:
            return None
        self._costed_at = now
        drifts = (self._measure(prefix) / cost for prefix, cost in self._costs.items())
        if all(1 / _COST_DRIFT < drift < _COST_DRIFT for drift in drifts):
            return None
        self._costs = {}
        return _LEAST_RANK

    def preloads(self) -> Sequence[bytes]:
        """Their sizes are not known until they are fetched."""
        if (listed := self.model.entries.get(MARK)) != self._listed:
            self._listed, items = listed, msgpack.unpackb(listed) if listed else ()
            self._preloads = sorted(items, key=lambda item: -self.bonus(*split(item), 1))
        return self._preloads

    def _cost(self, prefix: bytes) -> float:
        cost = self._costs.get(prefix) or self._measure(prefix)
        if len(self._costs) < _MAX_COSTS:
            self._costs[prefix] = cost
        return cost

    def _measure(self, prefix: bytes) -> float:
        return max(self.fetch_cost(prefix), _LEAST_COST)
