"""Heuristics and policies in the simulator, on each trace in a folder and on made-up ones.

The cache holds 5% of a trace's keys. The first half warms up, and fetches take no time.
"""

import math
import os
from collections.abc import Iterator, Sequence
from itertools import chain

from palpatine.cache.policies import POLICIES
from palpatine.config.settings import Settings
from palpatine.mining import traces

from .. import LabError, report, traffic
from ..simulator import mixing
from ..simulator.contest import HEURISTICS, PRODUCT, Contest
from ..simulator.trace import Capacity, Trace
from .rig import Rig, Row

_SHARE, _THREADS = 0.05, 8
_SETTINGS = Settings().vary("cache", max_age=math.inf)


def _traces(rig: Rig) -> Iterator[tuple[str, Trace, Capacity]]:
    if rig.traces is None:
        raise LabError("this benchmark needs --traces")
    for path in traces.files_in([rig.traces]):
        trace = Trace.load([path])
        yield path.name.partition(".")[0], trace, Capacity(int(_SHARE * len(trace.sizes)), True)


def _score(trace: Trace, capacity: Capacity, names: Sequence[str]) -> list[Row]:
    heats = [(name, capacity) for name in names]
    return [score.row() for score in Contest(trace, _SETTINGS).run(heats, report.progress_bars())]


def heuristics(rig: Rig) -> Iterator[Row]:
    paper = [name for name in HEURISTICS if name != _SETTINGS.prefetch.heuristic]
    others = ["lru", "s3-fifo", "belady", "mithril", "probability-graph", *paper]
    uniform = "uniform", Trace(traffic.uniform(100_000, 10_000)), Capacity(500, True)
    for name, trace, capacity in chain(_traces(rig), [uniform]):
        start = os.times().children_user
        ours = _score(trace, capacity, [PRODUCT])[0] | {"seconds": os.times().children_user - start}
        rows = [*_score(trace, capacity, others), ours]
        for row in rows:
            yield {
                "trace": name,
                "fetched_to_lru": row["rows_fetched"] / rows[0]["rows_fetched"],
            } | row


def unlabelled(rig: Rig) -> Iterator[Row]:
    """Sessions run several at once, and each read comes on a connection of its own."""
    for name, trace, capacity in _traces(rig):
        mixed = Trace(mixing.pool(list(mixing.interleave(trace.accesses, _THREADS)), 0))
        lru, plain, ours = _score(mixed, capacity, ["lru", "s3-fifo", PRODUCT])
        yield {
            "trace": name,
            "lru": lru["hit_rate"],
            "s3-fifo": plain["hit_rate"],
            PRODUCT: ours["hit_rate"],
            "fetched_to_lru": ours["rows_fetched"] / lru["rows_fetched"],
        }


def policies(rig: Rig) -> Iterator[Row]:
    steady = "steady", Trace(traffic.steady_among_bursts(100_000)), Capacity(200, True)
    for name, trace, capacity in chain(_traces(rig), [steady]):
        for row in _score(trace, capacity, [*POLICIES, "belady", *(f"{p}+" for p in POLICIES)]):
            policy = row["name"].rstrip("+")
            yield {"trace": name, "prefetch": policy != row["name"]} | row | {"name": policy}


def sizes(rig: Rig) -> Iterator[Row]:
    """The cache holds 5% of the bytes, on the traces whose rows differ in size."""
    for name, trace, _ in _traces(rig):
        if len(set(trace.sizes.values())) > 1:
            capacity = Capacity(int(_SHARE * sum(trace.sizes.values())), False)
            for row in _score(trace, capacity, [*POLICIES, "size-lru", "size-oracle"]):
                yield {"trace": name} | row
