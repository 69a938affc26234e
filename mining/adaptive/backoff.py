"""Learning from only a sample of the reads, for the kinds in which nothing predicts.

Every few seconds a *probe* takes a run of such reads, which are learned from as usual. So a kind
that is read seldom loses nothing, and one that shows a pattern is taken whole again.
"""

import math

from ..model import Entries
from .history import History, Kind
from .templates import FROM_CELLS, FROM_KEY

# A kind is sampled once this many of its reads have gone by with no sign of a pattern.
PATIENCE = 50_000
# The reads in a probe are divided among the kinds, down to the least.
PROBE, _LEAST_PROBE = 2048, 256
# Seconds between probes: at first, and once as many reads again have shown nothing.
_PERIOD, LONGEST_PERIOD = 2.0, 4.5
# Sampled cells come in runs, and teach nothing without their reads. So a run begins a probe too,
# but no more often than this.
_CELLS_PERIOD = 3.5
_HALF_LIFE = 8192  # of evidence, in reads
# Successors must come again more often than they come elsewhere, by so many standard deviations.
_DEVIATIONS = 4.0
# Or this many must have been found on other connections of a host. A few are by coincidence.
_LEAST_ACROSS = 16


class Backoff:
    def __init__(self, history: History, entries: Entries) -> None:
        self._history, self._entries = history, entries
        self._probed_at = self._cells_at = -math.inf
        self._period = _PERIOD
        self._probing: list[Kind] = []

    def probe(self, now: float, cells: bool) -> None:
        """Begin a probe if one is due. `cells` says that the next reads have sampled cells."""
        sampled = self._history.sampled
        cells = cells and abs(now - self._cells_at) >= _CELLS_PERIOD
        if sampled and (cells or abs(now - self._probed_at) >= self._period):
            self._cells_at = now if cells else self._cells_at
            self._probed_at, self._probing = now, list(sampled.values())
            for kind in self._probing:
                kind.quota = max(PROBE // len(sampled), _LEAST_PROBE)

    @property
    def probed(self) -> bool:
        """Whether a probe has taken all its reads of some kind, which wait to be judged."""
        return any(not kind.quota for kind in self._probing)

    def judge(self) -> bool:
        """Choose the kinds to sample. Say whether any is new, or has begun to show a pattern."""
        sampled, news = {}, False
        self._probing = [kind for kind in self._probing if kind.quota]
        for prefix, kind in self._history.kinds.items():
            reads, evidence = kind.reads - kind.judged_at, kind.evidence
            if reads:
                predicts = self._predicts(kind)
                news |= not kind.judged_at or (predicts and kind.fruitless >= PATIENCE)
                kind.fruitless = 0 if predicts else kind.fruitless + reads
                kind.judged_at = kind.reads
                evidence.fade(0.5 ** (reads / _HALF_LIFE))
            if kind.fruitless >= PATIENCE:
                sampled[prefix] = kind
        self._history.sampled = sampled
        hopeless = all(kind.fruitless >= 2 * PATIENCE for kind in sampled.values())
        self._period = LONGEST_PERIOD if sampled and hopeless else _PERIOD
        return news

    def _predicts(self, kind: Kind) -> bool:
        seen = kind.evidence
        return (
            seen.again - seen.elsewhere > _DEVIATIONS * math.sqrt(seen.again + seen.elsewhere)
            or seen.across >= _LEAST_ACROSS
            or any(mark + kind.prefix in self._entries for mark in (FROM_KEY, FROM_CELLS))
        )
