"""The demo: one happybase workload direct, through the cache, and with prefetching."""

import contextlib
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path

from rich.progress import Progress

from palpatine.config.settings import Prefetch
from palpatine.config.units import HostPort

from .bench import seqb
from .bench.compare import CACHE_ONLY, DIRECT, compare
from .bench.rig import Rig, Row
from .bench.suite import open_rig
from .gateway.server import EmbeddedGateway

SIMULATED_DELAY = 0.005
SHAPE = seqb.hot_set(seqb.Shape(cells=3000, sequences=120, learn=600, measure=180, think=0.001))


@contextlib.contextmanager
def stage(upstream: HostPort | None, progress: Progress) -> Iterator[tuple[Rig, str]]:
    """Yield a rig and a scratch table, on the embedded gateway if there is no `upstream`."""
    with contextlib.ExitStack() as stack:
        address = upstream or stack.enter_context(EmbeddedGateway()).address
        rig = stack.enter_context(open_rig(address, Path(), progress))
        yield rig, stack.enter_context(rig.table(seqb.rows_for(SHAPE)))


def race(rig: Rig, table: str, delay: float) -> list[Row]:
    workloads = (seqb.Seqb(table, SHAPE, seed) for seed in repeat(1))
    contenders = DIRECT, CACHE_ONLY, Prefetch().heuristic
    rows = list(compare(rig, "reading", workloads, [delay], contenders))
    return [
        {
            "": name,
            "mean ms": round(row["mean_ms"], 2),
            "speed-up": f"{rows[0]['mean_ms'] / row['mean_ms']:.1f}×",
            "hit rate": f"{row['hit_rate']:.0%}" if "hit_rate" in row else None,
        }
        for name, row in zip((DIRECT, CACHE_ONLY, "with prefetching"), rows, strict=True)
    ]
