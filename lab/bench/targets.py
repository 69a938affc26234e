"""Each target, and the figure in the results that answers it."""

from collections.abc import Iterator, Mapping
from typing import Any

from .rig import Row

Results = Mapping[str, list[Row]]


def pick(rows: list[Row], **wanted: Any) -> Row:
    return next(row for row in rows if wanted.items() <= row.items())


def _ratio(rows: list[Row], slow: str, fast: str, **case: Any) -> float:
    means = (pick(rows, contender=name, **case)["mean_ms"] for name in (slow, fast))
    return float(next(means) / next(means))


def _figures(r: Results) -> Iterator[tuple[str, float, str, float]]:
    """Yield what is measured, its value, and the relation that it should bear to a bound."""
    yield "Hit throughput ÷ Redis GET's", pick(r["hits"], server="Palpatine")["to_redis"], "≥", 0.9
    yield "Hit p99 ÷ Redis's, during model swaps", r["swap"][-1]["p99_to_redis"], "≤", 2
    for row in r["misses"]:
        if row["contender"] == "Palpatine":
            what = f"{row['case'].title()} latency ÷ HAProxy's, {row['delay_ms']:g} ms delay"
            yield what, row["to_haproxy"], "≤", 1.15
    slower = _ratio(r["overhead"], "adaptive", "direct", delay_ms=2)
    yield "Cache size 0: latency ÷ direct, 2 ms delay", slower, "≤", 1.07
    faster = _ratio(r["seqb"], "direct", "adaptive", case="Zipf 1", delay_ms=5)
    yield "SEQB, Zipf 1, 5 ms delay: times faster than direct", faster, "≥", 10
    faster = _ratio(r["seqb"], "cache only", "adaptive", case="hot set 10× cache", delay_ms=2)
    yield "SEQB, hot set 10× cache, 2 ms delay: times faster than cache only", faster, "≥", 3
    faster = _ratio(r["tpcc"], "direct", "adaptive", delay_ms=2)
    yield "TPC-C, 2 ms delay: times faster than direct", faster, "≥", 2
    ours, plain = (pick(r["drift"], contender=n)["hit_rate"] for n in ("adaptive", "cache only"))
    yield "Drift: points of hit rate over cache only", 100 * (ours - plain), "≥", 30
    yield "Rows never read before: share prefetched", r["derived"][0]["follow_ups_hit"], "≥", 0.9
    yield "Staleness with the coprocessor, p99 in ms", r["feed"][-1]["p99_ms"], "≤", 10
    for row in r["feed"][:-1]:
        yield f"HBase {row['case']}: with the jar ÷ without", row["ratio"], "≥", 0.95
    yield "CPU for a hit: two workers ÷ one", r["workers"][-1]["ratio"], "≤", 1.1
    yield "Staleness between proxies, p99 in ms", r["fleet"][0]["p99_ms"], "≤", 10
    for row in r["fleet"][1:]:
        yield f"Invalidations a second, {row['case']}", row["invalidations_per_second"], "≥", 1e5
    gbr = pick(r["rules"], cache="gbr")
    yield "`rules` with GBR from cold: times faster than no cache", gbr["cold_speedup"], "≥", 4
    yield "`rules` with GBR warm: times faster than no cache", gbr["warm_speedup"], "≥", 50


def summary(results: Results) -> Iterator[Row]:
    for what, value, relation, bound in _figures(results):
        met = value >= bound if relation == "≥" else value <= bound
        target = f"{relation} {bound:,g}"
        yield {"what": what, "measured": value, "target": target, "met": "yes" if met else "**no**"}
