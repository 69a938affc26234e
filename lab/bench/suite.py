"""The benchmarks by name."""

from collections.abc import Callable, Iterator

from . import (
    advice,
    apps,
    bounds,
    cuts,
    derived,
    feed,
    fleet,
    harm,
    hits,
    kerberos,
    latency,
    mining,
    mixed,
    rules,
    soak,
    traces,
    workloads,
)
from .programs import PROGRAMS
from .rig import Rig, Row

Benchmark = Callable[[Rig], Iterator[Row]]
DEFAULT: dict[str, Benchmark] = {
    "mixed": mixed.run,
    "hits": hits.run,
    "overhead": workloads.run_overhead,
    "seqb": workloads.run_seqb,
    "tpcc": workloads.run_tpcc,
}
BENCHMARKS = DEFAULT | {
    "harm": harm.run,
    "drift": workloads.run_drift,
    "bounds": bounds.run,
    "misses": latency.misses,
    "apps": apps.run,
    "advice": advice.run,
    "derived": derived.run,
    "variations": workloads.run_variations,
    "sweeps": workloads.run_sweeps,
    "cuts": cuts.run,
    "swap": latency.swap,
    "mining": mining.run,
    "rules": rules.run,
    "traces": traces.heuristics,
    "unlabelled": traces.unlabelled,
    "policies": traces.policies,
    "sizes": traces.sizes,
    "memory": soak.memory,
    "entries": soak.entries,
    "idle": soak.idle,
    "large": soak.large,
    "feed": feed.run,
    "workers": fleet.workers,
    "fleet": fleet.run,
    "kerberos": kerberos.run,
}
# The cases that may be run alone, as NAME:CASE,CASE. Each row of such a benchmark names its case.
CASES = {"mixed": tuple(mixed.CASES), "apps": tuple(PROGRAMS), "harm": tuple(harm.CASES)}
