"""What the proxy would gain on a trace, and the settings that get most of that."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from statistics import median
from typing import Any

from rich.progress import Progress

from palpatine.config.settings import KB, Settings, Table
from palpatine.config.units import format_size
from palpatine.proxy.core.causes import CAUSES, largest

from .evidence import LONG, Evidence, doubt
from .simulator.contest import PRODUCT, Contest
from .simulator.trace import Capacity, Score, Trace

USUAL_LATENCY = 0.001  # for a trace that gives none
_CLOSE = 0.01  # A smaller cache is advised if its hit rate is this close to the best.
_USELESS = 0.02  # A table's hit rate.
_HARMLESS = 0.003  # What a simpler setting may cost.
_LEAST_READS = 100  # for a verdict on a table
# A proxy has time to learn, so a short trace is mined at least this many times.
_LEAST_ROUNDS = 12


def sizes_for(working_set: int, configured: int) -> list[int]:
    """The size configured, and powers of two from the whole working set down to a 64th of it."""
    whole = 2 ** math.ceil(math.log2(1.2 * working_set))
    return sorted({configured, *(max(whole // part, 64 * KB) for part in (1, 4, 16, 64))} - {0})


def forecast(
    trace: Trace, settings: Settings, latency: float | None, progress: Callable[[], Progress]
) -> dict[str, Any]:
    timed = [access.latency for access in trace.accesses if access.latency]
    fetch = latency or (median(timed) if timed else USUAL_LATENCY)

    seen = Evidence.of(trace)

    def run(settings: Settings, *heats: tuple[str, int]) -> list[Score]:
        interval = min(settings.mining.interval, seen.seconds / _LEAST_ROUNDS)
        settings = settings.vary("mining", interval=interval)
        sized = [(name, Capacity(size, False)) for name, size in heats]
        return Contest(trace, settings, fetch).run(sized, progress())

    sizes = sizes_for(seen.bytes, configured := settings.cache.size)
    scores = dict(zip(sizes, run(settings, *((PRODUCT, size) for size in sizes)), strict=True))
    best = max(map(_served, scores.values()))
    size = next(size for size in sizes if _served(scores[size]) >= best - _CLOSE)
    if configured and (not seen.enough or (size < configured and not seen.complete)):
        size = configured
    advice: dict[str, Any] = {"mode": "serve", "cache": {"size": format_size(size)}}
    chosen, (plain,) = scores[size], run(settings, (settings.cache.policy, size))
    no_better = _served(plain) >= _served(chosen) - _HARMLESS and plain.fetched < chosen.fetched
    if no_better and seen.enough and seen.shows_patterns(settings):
        chosen, settings = plain, settings.vary("prefetch", heuristic="off")
        advice["prefetch"] = {"heuristic": "off"}
    useless = [
        name.decode(errors="replace")
        for name, n in chosen.by_table.items()
        if n["reads"] >= _LEAST_READS and n["hits"] + n["joins"] < _USELESS * n["reads"]
    ]
    # Their reads may be what predicts the others', so going without them is tried first.
    if useless and seen.enough and seen.seconds >= min(settings.cache.max_age, LONG):
        tables = settings.tables | dict.fromkeys(useless, Table(cache=False))
        (without,) = run(settings.model_copy(update={"tables": tables}), (PRODUCT, size))
        if _served(without) >= _served(chosen) - _HARMLESS:
            chosen, advice["tables"] = without, {name: {"cache": False} for name in useless}
    confidence, reasons = seen.confidence(margin := doubt(chosen))
    return {
        "seconds": seen.seconds,
        "evidence": asdict(seen)
        | {"growing": seen.growing, "complete": seen.complete, "margin": margin}
        | {"confidence": confidence, "reasons": reasons},
        "fetch_seconds": fetch,
        "fetch_measured": bool(timed) and not latency,
        "settings": advice if seen.enough else {},
        "tables": _by_table(scores, chosen, plain),
        "causes": largest(
            {
                (name.decode(errors="backslashreplace"), cause): counts[cause]
                for name, counts in chosen.by_table.items()
                for cause in CAUSES
            }
        ),
    }


def _served(score: Score) -> float:
    return (score.hits + score.joins) / score.reads


def _by_table(scores: Mapping[int, Score], chosen: Score, plain: Score) -> list[dict[str, Any]]:
    busiest = sorted(chosen.by_table, key=lambda name: -chosen.by_table[name]["reads"])
    groups = {name.decode(errors="backslashreplace"): [name] for name in busiest}
    report = []
    for label, names in (groups | ({"(all)": busiest} if len(busiest) > 1 else {})).items():
        n, without = _sum(chosen, names), _sum(plain, names)
        report.append(
            {
                "table": label,
                "reads": int(n["reads"]),
                "hit_rate_by_size": {
                    format_size(size): _sum(score, names)["hits"] / n["reads"]
                    for size, score in scores.items()
                },
                "hit_rate": n["hits"] / n["reads"],
                "joins": n["joins"] / n["reads"],
                "seconds_saved": n["direct"] - n["waited"],
                "time_saved": 1 - n["waited"] / n["direct"],
                "hbase_load": n["fetched"] / n["reads"],
                "prefetch_load": (n["fetched"] - without["fetched"]) / n["reads"],
            }
        )
    return report


def _sum(score: Score, names: Sequence[bytes]) -> Mapping[str, float]:
    total: Counter[str] = Counter()
    for name in names:
        total.update(score.by_table[name])
    return total
