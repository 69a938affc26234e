"""A trace in memory, and what is counted while it is replayed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

from palpatine.cache.entry import OVERHEAD
from palpatine.mining import traces
from palpatine.mining.items import prefix_of
from palpatine.mining.traces import Access, TraceError
from palpatine.proxy.core.replay import DEFAULT_SIZE

# About 2GB of memory.
MAX_ACCESSES = 5_000_000


class Capacity(NamedTuple):
    amount: int
    in_entries: bool  # or in bytes, with the proxy's overhead for each entry


class Trace:
    def __init__(self, accesses: Iterable[Access], warmup: float = 0.5) -> None:
        self.accesses: list[Access] = []
        for access in accesses:
            self.accesses.append(access)
            if len(self.accesses) > MAX_ACCESSES:
                raise TraceError(f"there are over {MAX_ACCESSES:,} accesses; give fewer files")
        self.accesses.sort(key=lambda access: access.time)
        # The item of each read, and None for each write.
        once: dict[bytes, bytes] = {}
        items = (prefix_of(a.table, a.view) + a.row for a in self.accesses)
        self.items = [
            None if a.write else once.setdefault(i, i)
            for a, i in zip(self.accesses, items, strict=True)
        ]
        reads = [at for at, item in enumerate(self.items) if item]
        if not reads:
            raise TraceError("the trace holds no reads")
        self.has_writes = len(reads) < len(self.items)
        self.scored_from = reads[int(warmup * len(reads))]
        known = {
            i: a.size
            for i, a in zip(self.items, self.accesses, strict=True)
            if i and a.size is not None
        }
        self.usual_size = median_low(known.values()) if known else DEFAULT_SIZE
        self.sizes = {item: known.get(item, self.usual_size) for item in self.items if item}

    @classmethod
    def load(cls, paths: Sequence[Path], warmup: float = 0.5) -> "Trace":
        return cls((a for path in traces.files_in(paths) for a in traces.read(path)), warmup)

    def weights(self, capacity: Capacity) -> dict[bytes, int]:
        """What each item takes of the capacity."""
        return {
            item: 1 if capacity.in_entries else OVERHEAD + len(item) - item.index(0) - 1 + size
            for item, size in self.sizes.items()
        }


@dataclass
class Score:
    """What happened after the warm-up."""

    name: str
    reads: int = 0
    hits: int = 0
    joins: int = 0
    late_reads: int = 0  # in the second half of what is scored
    late_served: int = 0  # of those, the hits and joins
    bytes_read: int = 0
    bytes_hit: int = 0
    fetched: int = 0
    prefetched: int = 0
    used: int = 0
    model_bytes: int = 0
    by_table: defaultdict[bytes, defaultdict[str, float]] = field(
        default_factory=lambda: defaultdict(partial(defaultdict, float))
    )

    def read(self, size: int, hit: bool) -> None:
        self.reads += 1
        self.bytes_read += size
        if hit:
            self.hits += 1
            self.bytes_hit += size

    def row(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "reads": self.reads,
            "hit_rate": self.hits / self.reads,
            "byte_hit_rate": self.bytes_hit / (self.bytes_read or 1),
            "joins": self.joins,
            "precision": min(self.used / self.prefetched, 1) if self.prefetched else None,
            "rows_fetched": self.fetched,
            "model_bytes": self.model_bytes,
        }
