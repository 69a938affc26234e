"""Counters as plain numbers, which cost the hit path least. `exposition.py` publishes them."""

import math
from collections import Counter

from .account import KINDS, UNITS
from .causes import CAUSES

OUTCOMES = ("hit", "prefetch_hit", "joined", "miss", "bypass")
HIT, PREFETCH_HIT, JOINED, MISS, BYPASS = range(len(OUTCOMES))
# Tables with a label of their own. Any others, and names that HBase has never confirmed, share one.
MAX_LABELLED = 200
OTHER = b"(other)"

BUCKETS = (25e-6, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)


_BOUNDS = list((*BUCKETS, math.inf))  # noqa: C410


class Histogram:
    def __init__(self) -> None:
        self.counts = [0 for _ in range(len(BUCKETS) + 1)]
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        at = 0
        while seconds > _BOUNDS[at]:
            at += 1
        self.counts[at] += 1
        self.total += seconds


class Metrics:
    def __init__(self) -> None:
        self.reads = {OTHER: [0] * len(OUTCOMES)}
        self.prefetches: Counter[str] = Counter()  # by fate, beside the cache's own counts
        self.call_seconds = {kind: Histogram() for kind in ("hit", "read", "write", "other")}
        self.upstream_errors: Counter[str] = Counter()  # by cause
        self.upstream_seconds = Histogram()
        self.pool_wait = Histogram()
        self.mining_seconds = Histogram()
        self.mining_dropped = self.warmed = 0
        self.miner_restarts = self.worker_restarts = 0
        self.traced: Counter[str] = Counter()  # written, dropped
        self.refusals: Counter[str] = Counter()  # by cause
        self.invalidations: Counter[str] = Counter()  # from outside, by scope
        self.audits: Counter[str] = Counter()  # by result
        self.causes = {OTHER: dict.fromkeys(CAUSES, 0)}  # of the rows that went to HBase
        self.speculation = {OTHER: _no_speculation()}  # see `SpeculationAccount.counts`
        self.reloads: Counter[str] = Counter()  # by result

    def reads_of(self, table: bytes, confirmed: bool = False) -> list[int]:
        """Return a table's counts by outcome. `confirmed` says that HBase has such a table."""
        if confirmed and table not in self.reads and len(self.reads) <= MAX_LABELLED:
            self.reads[table], self.causes[table] = [0] * len(OUTCOMES), dict.fromkeys(CAUSES, 0)
            self.speculation[table] = _no_speculation()
        return self.reads.get(table) or self.reads[OTHER]

    def why(self, table: bytes, cause: str, rows: int = 1) -> None:
        """Count rows that HBase was asked for, by one of the causes in `causes.py`."""
        self.causes_of(table)[cause] += rows

    def causes_of(self, table: bytes) -> dict[str, int]:
        return self.causes.get(table) or self.causes[OTHER]

    def speculation_of(self, table: bytes) -> list[int]:
        return self.speculation.get(table) or self.speculation[OTHER]


def _no_speculation() -> list[int]:
    return [0] * (len(KINDS) * len(UNITS))
