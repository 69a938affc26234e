"""Each target, and the figure in the results that answers it."""

import contextlib
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..simulator.contest import PRODUCT
from .adverse import PROGRAMS as ADVERSE
from .hits import BESIDE
from .latency import SWAPPING
from .lockstep import PROXIED
from .mixed import DEFAULTS, DIRECT, OFF, RELAY
from .programs import PROGRAMS
from .rig import Row

MOST_BYTES = 1.35  # from the gateway ÷ direct's, past the allowance
Results = Mapping[str, list[Row]]
# What is measured, its value, and the relation that it should bear to a bound.
Figure = tuple[str, float, str, float]
_RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "≥": operator.ge,
    "≤": operator.le,
    ">": operator.gt,
    "<": operator.lt,
}


def pick(rows: list[Row], **wanted: Any) -> Row:
    for row in rows:
        if wanted.items() <= row.items():
            return row
    raise LookupError(f"{wanted} has not been measured")


def _ratio(rows: list[Row], slow: str, fast: str, **case: Any) -> float:
    means = (pick(rows, contender=name, **case)["mean_ms"] for name in (slow, fast))
    return float(next(means) / next(means))


def _sides(r: Results, case: str, column: str, other: str, client: str = "Thrift1") -> float:
    """The defaults' figure ÷ another side's."""
    ours, theirs = (pick(r["mixed"], case=case, client=client, side=s) for s in (DEFAULTS, other))
    return float(ours[column] / theirs[column])


def _mixed(r: Results, case: str) -> Iterator[Figure]:
    yield f"`{case}`: calls a second ÷ direct's", _sides(r, case, "per_second", DIRECT), ">", 1
    yield f"`{case}`: p99 ÷ direct's", _sides(r, case, "p99_ms", DIRECT), "<", 1
    for other, name, least in (OFF, "prefetching off", 0.95), (RELAY, "the C relay's", 0.8):
        yield f"`{case}`: calls a second ÷ {name}", _sides(r, case, "per_second", other), "≥", least
    yield f"`{case}`: CPU a call ÷ the C relay's", _sides(r, case, "cpu_us", RELAY), "≤", 2


def _steady(r: Results, case: str) -> Iterator[Figure]:
    gain = _sides(r, case, "steady_per_second", OFF)
    yield f"`{case}`, steady: calls a second ÷ prefetching off", gain, "≥", 0.95
    yield f"`{case}`, steady: p99 ÷ direct's", _sides(r, case, "steady_p99_ms", DIRECT), "<", 1


def _adverse(r: Results, case: str) -> Iterator[Figure]:
    direct, ours = (pick(r["harm"], case=case, side=side) for side in (DIRECT, PROXIED))
    yield f"`{case}`: bytes past the allowance ÷ direct's", ours["past_allowance"], "≤", MOST_BYTES
    yield f"`{case}`: failures beyond direct's", ours["failures"] - direct["failures"], "≤", 0
    yield f"`{case}`: wrong answers", ours["wrong"], "≤", 0


_CONTENTION = {
    "stalled-table": ("A healthy table's wait beside a stalled one ÷ direct's", "≤", 2),
    "all-misses": ("Reads that all miss: calls a second ÷ direct's", "≥", 1.2),
    "all-misses-doas": ("The same by `doAs` ÷ direct to a SASL gateway", "≥", 0.7),
    "wide-batch": ("A bystander's p99 during a wide batch ÷ its usual", "≤", 10),
}


def _contention(r: Results, case: str) -> Iterator[Figure]:
    what, relation, bound = _CONTENTION[case]
    yield what, pick(r["harm"], case=case, side=PROXIED)["ratio"], relation, bound


def _distant(r: Results) -> Iterator[Figure]:
    gain = _sides(r, "sessions-1ms", "per_second", OFF)
    yield "`sessions`, 1 ms delay: calls a second ÷ prefetching off", gain, "≥", 1.3


def _dialects(r: Results, workload: str) -> Iterator[Figure]:
    case = f"{workload}-dialects"
    binary = pick(r["mixed"], case=case, client="Thrift1", side=DEFAULTS)["per_second"]
    for client in "compact", "Thrift2":
        rate = pick(r["mixed"], case=case, client=client, side=DEFAULTS)["per_second"]
        yield f"`{workload}`, {client}: calls a second ÷ Thrift1 binary's", rate / binary, "≥", 0.9


def _hits(r: Results) -> Iterator[Figure]:
    for suffix in "", BESIDE:
        ratio = pick(r["hits"], server="Palpatine" + suffix)["to_redis"]
        yield f"Hit throughput ÷ Redis GET's{suffix}", ratio, "≥", 1


def _swap(r: Results) -> Iterator[Figure]:
    ratio = pick(r["swap"], server=SWAPPING)["p99_to_usual"]
    yield "Hit p99 as a model is swapped in ÷ the usual", ratio, "≤", 1.3


def _misses(r: Results) -> Iterator[Figure]:
    for row in r["misses"]:
        if row["contender"] == "Palpatine":
            what = f"{row['case'].title()} latency ÷ HAProxy's, {row['delay_ms']:g} ms delay"
            yield what, row["to_haproxy"], "≤", 1.15


def _memory(r: Results) -> Iterator[Figure]:
    fullest = max(row["proxy_mb"] / row["proxy_bound_mb"] for row in r["memory"])
    yield "Resident memory ÷ (1.25 × `cache.size` + 100 MB)", fullest, "≤", 1


def _entries(r: Results) -> Iterator[Figure]:
    yield "Bytes an entry, beside its key and reply", r["entries"][0]["beside_them"], "≤", 250


def _paper(r: Results) -> Iterator[Figure]:
    slower = _ratio(r["overhead"], "adaptive", "direct", delay_ms=2)
    yield "Cache size 0: latency ÷ direct, 2 ms delay", slower, "≤", 1.07
    faster = _ratio(r["seqb"], "direct", "adaptive", case="Zipf 1", delay_ms=5)
    yield "SEQB, Zipf 1, 5 ms delay: times faster than direct", faster, "≥", 10
    faster = _ratio(r["seqb"], "cache only", "adaptive", case="hot set 10× cache", delay_ms=2)
    yield "SEQB, hot set 10× cache, 2 ms delay: times faster than cache only", faster, "≥", 3
    faster = _ratio(r["tpcc"], "direct", "adaptive", delay_ms=2)
    yield "TPC-C, 2 ms delay: times faster than direct", faster, "≥", 2
    faster = _ratio(r["tpcc"], "direct", "adaptive", delay_ms=0)
    yield "TPC-C, no delay: times faster than direct", faster, "≥", 1
    ours, plain = (pick(r["drift"], contender=n)["hit_rate"] for n in ("adaptive", "cache only"))
    yield "Drift: points of hit rate over cache only", 100 * (ours - plain), "≥", 30
    yield "Rows never read before: share prefetched", r["derived"][0]["follow_ups_hit"], "≥", 0.9


def _fleet(r: Results) -> Iterator[Figure]:
    yield "Staleness with the coprocessor, p99 in ms", r["feed"][-1]["p99_ms"], "≤", 10
    for row in r["feed"][:-1]:
        yield f"HBase {row['case']}: with the jar ÷ without", row["ratio"], "≥", 0.97
    yield "CPU for a hit: two workers ÷ one", r["workers"][-1]["ratio"], "≤", 1.1
    yield "Staleness between proxies, p99 in ms", r["fleet"][0]["p99_ms"], "≤", 10
    for row in r["fleet"][1:]:
        yield f"Invalidations a second {row['case']}", row["invalidations_per_second"], "≥", 1e5


def _apps(r: Results) -> Iterator[Figure]:
    for row in r["apps"]:
        yield f"{row['program']}: share served", row["served"], "≥", PROGRAMS[row["case"]].target
    most = max(row["hbase_rows_to_off"] or 0 for row in r["apps"])
    yield "Those programs: most rows from HBase ÷ prefetching off", most, "≤", 1.3


def _advice(r: Results) -> Iterator[Figure]:
    worst = max(abs(row["points_off"]) for row in r["advice"])
    yield "`advise`: most points of hit rate by which it was off", worst, "≤", 5


def _rules(r: Results) -> Iterator[Figure]:
    gbr = pick(r["rules"], cache="gbr")
    yield "`rules` with GBR from cold: times faster than no cache", gbr["cold_speedup"], "≥", 4
    yield "`rules` with GBR warm: times faster than no cache", gbr["warm_speedup"], "≥", 50


def _prediction(r: Results) -> Iterator[Figure]:
    def on(trace: str, name: str, benchmark: str = "traces") -> Row:
        return pick(r[benchmark], trace=trace, name=name)

    floors = {"fifa": 0.85, "epa": 0.77, "orm-busy": 0.93}
    for trace, floor in floors.items():
        yield f"{trace}: hit rate", on(trace, PRODUCT)["hit_rate"], "≥", floor
    for trace in "web12", "oltp":
        floor = round(on(trace, "s3-fifo")["hit_rate"] - 0.005, 3)
        yield f"{trace}: hit rate, near S3-FIFO's", on(trace, PRODUCT)["hit_rate"], "≥", floor
    for traces, most in (list(floors), 1.3), (["web12", "oltp"], 1.05), (["uniform"], 1.02):
        worst = max(on(trace, PRODUCT)["fetched_to_lru"] for trace in traces)
        yield f"{', '.join(traces)}: most rows fetched ÷ LRU's", worst, "≤", most
    slowest = max(row.get("seconds", 0) for row in r["traces"])
    yield "Replaying 400,000 reads, CPU seconds", slowest, "≤", 30
    for policy, trace in ("association", "fifa"), ("association", "epa"), ("evolution", "steady"):
        ours, lru = (on(trace, name, "policies")["hit_rate"] for name in (policy, "lru"))
        yield f"`{policy}` on {trace}: points of hit rate over LRU", 100 * (ours - lru), "≥", 0
    lru, tree, best = (
        on("epa", name, "sizes")["hit_rate"] for name in ("lru", "decision-tree", "size-oracle")
    )
    closed = (tree - lru) / (best - lru)
    yield (
        "`decision-tree` on epa's sizes: share of the way from LRU to the oracle",
        closed,
        "≥",
        0.5,
    )


def summary(results: Results) -> Iterator[Row]:
    """A group of targets ends at the first one whose figure the results lack."""
    groups = [
        *(_mixed(results, case) for case in ("zipf", "writes", "sessions")),
        *(_steady(results, case) for case in ("zipf", "writes", "sessions")),
        _distant(results),
        *(_adverse(results, case) for case in ADVERSE),
        *(_contention(results, case) for case in _CONTENTION),
        *(_dialects(results, workload) for workload in ("writes", "sessions")),
        *(each(results) for each in (_hits, _swap, _misses, _memory, _entries, _paper, _fleet)),
        _rules(results),
        _apps(results),
        _advice(results),
        _prediction(results),
    ]
    for group in groups:
        with contextlib.suppress(LookupError):
            for what, value, relation, bound in group:
                met = _RELATIONS[relation](value, bound)
                target = f"{relation} {bound:,g}"
                yield {"what": what, "measured": value, "target": target, "met": met}
