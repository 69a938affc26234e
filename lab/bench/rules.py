"""`palpatine rules` on 200 overlapping queries, with each replacement and with no cache.

Each query opens the cache and the traces afresh, as a run of the command does. The start of the
interpreter is left out. With no cache, a query is given only the files of its own hours.
"""

import gzip
import random
import time
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

from palpatine.mining import traces
from palpatine.mining.traces import Access

from .. import LabError
from ..rules.query import Answer, CacheOptions, Query, answer
from ..rules.source import HOUR, Slice
from ..rules.store import REPLACEMENTS, path_in
from .rig import Rig, Row
from .seqb import grow_paths

_HOURS, _SESSIONS, _QUERIES = 48, 4000, 200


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

    def ask_all(label: str, cache: CacheOptions | None) -> tuple[float, list[Answer]]:
        start, answers = time.perf_counter(), []
        for query in rig.track(queries, label):
            needed = files[int(query.since // HOUR) : int(query.until // HOUR)]
            answers.append(answer(files if cache else needed, query, cache))
        return time.perf_counter() - start, answers

    uncached, expected = ask_all("no cache", None)
    yield {"cache": "none", "cold_seconds": uncached}
    size = 64 * 2**20
    for room in "ample", "half of that used":
        for name in REPLACEMENTS:
            cache = CacheOptions(rig.folder / f"{name} {room}", size, name)
            (cold, first), (warm, second) = (ask_all(f"{name}, {room}", cache) for _ in range(2))
            if not first == second == expected:
                raise LabError(f"{name} gave another answer")
            yield {"cache": name, "room": room, "cold_seconds": cold, "warm_seconds": warm} | {
                "cold_speedup": uncached / cold,
                "warm_speedup": uncached / warm,
            }
        size = path_in(cache.folder).stat().st_size // 2
