"""`palpatine rules` on 200 overlapping queries, with each replacement and with no cache.

Each query opens the cache and the traces afresh, as a run of the command does. The start of the
interpreter is left out. A query is given only the files of its own hours.
"""

import gzip
import random
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

from palpatine.config.settings import MB
from palpatine.config.units import format_size
from palpatine.mining import traces
from palpatine.mining.traces import Access

from .. import LabError
from ..rules.query import Answer, CacheOptions, Query, answer
from ..rules.source import HOUR, Slice
from ..rules.store import REPLACEMENTS
from .rig import Rig, Row
from .seqb import grow_paths

_HOURS, _SESSIONS, _QUERIES = 48, 4000, 200
_SIZES = 64 * MB, 1 * MB  # The second is too small to hold every chunk.


def _record(folder: Path, generator: random.Random) -> list[Path]:
    paths, files = grow_paths(generator, 320, 20_000), []
    weights = list(accumulate(1 / rank for rank in range(1, len(paths) + 1)))
    for hour in range(_HOURS):
        accesses = [
            Access(hour * HOUR + at * 0.8 + step / 100, str(at % 50), False, table, b"%d" % item)
            for at, path in enumerate(generator.choices(paths, cum_weights=weights, k=_SESSIONS))
            for step, item in enumerate(path)
            for table in [b"t%d" % (item % 20)]
        ]
        files.append(folder / f"{hour:02}.csv.gz")
        files[-1].write_bytes(gzip.compress((traces.HEADER + traces.lines(accesses)).encode(), 3))
    return files


def _query(generator: random.Random) -> Query:
    span = generator.randint(6, 24)
    first = generator.randint(0, _HOURS - span)
    return Query(
        Slice(generator.choice(["table", "row"])),
        first * HOUR,
        (first + span) * HOUR,
        generator.choice([None, None, "day"]),
        generator.choice([0.02, 0.03, 0.05, 0.1]),
    )


def run(rig: Rig) -> Iterator[Row]:
    generator = random.Random(rig.seed)
    files = _record(rig.folder, generator)
    queries = [_query(generator) for _ in range(_QUERIES)]

    caches = [
        CacheOptions(rig.folder / f"{name}-{size}", size, name)
        for size in _SIZES
        for name in REPLACEMENTS
    ]
    seconds: defaultdict[tuple[CacheOptions | None, str], float] = defaultdict(float)
    expected: dict[Query, Answer] = {}
    for state in "cold", "warm":
        for query in rig.track(queries, state):
            own = files[int(query.since // HOUR) : int(query.until // HOUR)]
            for cache in [None] * (state == "cold") + [*caches]:
                start, found = time.perf_counter(), answer(own, query, cache)
                seconds[cache, state] += time.perf_counter() - start
                if found != expected.setdefault(query, found):
                    raise LabError(f"{cache} gave another answer")
    yield {"cache": "none", "size": "", "cold_seconds": (uncached := seconds[None, "cold"])}
    for cache in caches:
        cold, warm = seconds[cache, "cold"], seconds[cache, "warm"]
        row = {"cache": cache.replacement, "size": format_size(cache.size), "cold_seconds": cold}
        yield row | {
            "warm_seconds": warm,
            "cold_speedup": uncached / cold,
            "warm_speedup": uncached / warm,
        }
