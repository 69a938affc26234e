"""How much a trace shows, and so how far a forecast from it can be trusted."""

import math
from dataclasses import dataclass

from palpatine.config.settings import Settings

from .simulator.trace import Capacity, Score, Trace

LEAST_READS, _FAIR_READS = 1000, 10_000
# Traffic changes through the day, so no cache is shrunk on the strength of less than this.
LONG = 3600.0
# A working set still grows if the last quarter of the reads brought this share of its rows.
_GROWING = 0.02
_STEADY = 0.05  # the most doubt about a hit rate that counts as steady
_ROUNDS_TO_LEARN = 4


@dataclass(frozen=True)
class Evidence:
    reads: int
    seconds: float
    rows: int  # distinct ones: the working set
    bytes: int
    growth: float  # the share of those rows that were first read in the last quarter of the reads

    @classmethod
    def of(cls, trace: Trace) -> "Evidence":
        items = [item for item in trace.items if item]
        earlier = set(items[: len(items) * 3 // 4])
        return cls(
            reads=len(items),
            seconds=trace.accesses[-1].time - trace.accesses[0].time,
            rows=len(trace.sizes),
            bytes=sum(trace.weights(Capacity(0, False)).values()),
            growth=1 - len(earlier) / len(trace.sizes),
        )

    @property
    def enough(self) -> bool:
        """Whether to advise at all."""
        return self.reads >= LEAST_READS

    @property
    def growing(self) -> bool:
        return self.growth > _GROWING

    @property
    def complete(self) -> bool:
        """Whether it shows all that a cache would have to hold."""
        return self.reads >= _FAIR_READS and self.seconds >= LONG and not self.growing

    def shows_patterns(self, settings: Settings) -> bool:
        return self.seconds >= _ROUNDS_TO_LEARN * settings.mining.interval

    def confidence(self, doubt: float) -> tuple[str, list[str]]:
        """Return none, low, medium or high, and what keeps it from being high."""
        if not self.enough:
            return "none", [f"there are fewer than {LEAST_READS:,} reads"]
        grave = {
            f"there are fewer than {_FAIR_READS:,} reads": self.reads < _FAIR_READS,
            "the hit rate was still changing": doubt > _STEADY,
        }
        slight = {
            "the working set was still growing": self.growing,
            "it covers less than an hour": self.seconds < LONG,
        }
        reasons = [reason for reason, holds in (grave | slight).items() if holds]
        return "low" if any(grave.values()) else "medium" if reasons else "high", reasons


def doubt(score: Score) -> float:
    """How far the hit rate moved between the halves of what is scored, and two standard errors."""
    early_reads, served = score.reads - score.late_reads, score.hits + score.joins
    if not (early_reads and score.late_reads):
        return 1.0
    moved = abs(score.late_served / score.late_reads - (served - score.late_served) / early_reads)
    rate = served / score.reads
    return min(moved + 2 * math.sqrt(rate * (1 - rate) / score.reads), 1.0)
