"""What no predictor can pass on SEQB. It is worked out from the sessions, with no HBase.

The oracle knows at a session's first read which way it will go at every fork, if that sequence has
been mined. It fetches all that the cache lacks in one call, so the client waits once. The cache is
LRU for both sides.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

from .rig import Rig, Row
from .seqb import DRIFT_SETS, MININGS, Seqb, drifting, hot_set, sized

Session = tuple[list[int], bool]  # its items, and whether the oracle knows them


def _row(case: str, sessions: Iterable[Session], capacity: int) -> Row:
    cache: OrderedDict[int, None] = OrderedDict()
    reads = plain = oracle = 0
    for items, known in sessions:
        misses = 0
        for item in items:
            misses += item not in cache
            cache[item] = cache.pop(item, None)
            if len(cache) > capacity:
                cache.popitem(last=False)
        reads, plain = reads + len(items), plain + misses
        oracle += min(misses, 1) if known else misses
    return {
        "case": case,
        "cache_only_hit_rate": 1 - plain / reads,
        "oracle_hit_rate": 1 - oracle / reads,
        "points_gained": 100 * (plain - oracle) / reads,
        "times_fewer_waits": plain / oracle,
    }


def _learned(workload: Seqb) -> Iterator[Session]:
    """A sequence counts as mined from the session after its first."""
    seen = {tuple(items) for items, _ in workload.sessions(workload.shape.learn)}
    for items, _ in workload.sessions(10_000):
        yield items, tuple(items) in seen
        seen.add(tuple(items))


def _drift(workload: Seqb) -> Iterator[Session]:
    for _ in range(DRIFT_SETS):
        workload.choose_sequences()
        mined: set[tuple[int, ...]] = set()
        for _ in range(MININGS):
            batch = list(workload.sessions(workload.shape.measure // DRIFT_SETS // MININGS))
            yield from ((items, tuple(items) in mined) for items, _ in batch)
            mined |= {tuple(items) for items, _ in batch}


def run(rig: Rig) -> Iterator[Row]:
    hot, drift = (Seqb("", shape(sized(rig)), rig.seed) for shape in (hot_set, drifting))
    yield _row("hot set 10× cache", _learned(hot), hot.cache_entries)
    yield _row("drift", _drift(drift), drift.cache_entries)
