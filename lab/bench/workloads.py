"""The paper's benchmarks: which workload runs in which cases."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, repeat

from . import seqb, tpcc_data
from .compare import CACHE_ONLY, CONTENDERS, DIRECT, compare
from .rig import Rig, Row, Stopwatch, connect
from .seqb import Drift, Seqb, Shape, hot_set
from .tpcc import Tpcc

NEAR, FAR = 0.002, 0.005


@contextlib.contextmanager
def _seqb_table(rig: Rig, columns: bool = False) -> Iterator[tuple[str, Shape]]:
    shape = replace(seqb.PAPER if rig.paper else Shape(), columns=columns)
    with rig.table(seqb.rows_for(shape)) as table:
        rig.warm_up(table, seqb.key(0))
        yield table, shape


def _cases(
    rig: Rig,
    table: str,
    label: str,
    shape: Shape,
    delays: Sequence[float],
    contenders: Sequence[str] = CONTENDERS,
) -> Iterator[Row]:
    return compare(
        rig, label, (Seqb(table, shape, s) for s in repeat(rig.seed)), delays, contenders
    )


def run_seqb(rig: Rig) -> Iterator[Row]:
    with _seqb_table(rig) as (table, base):
        yield from _cases(rig, table, "Zipf 1", base, [FAR, 0])
        yield from _cases(rig, table, "hot set 10× cache", hot_set(base), [NEAR, 0])
        generous = replace(hot_set(base), settings=seqb.GENEROUS)
        yield from _cases(rig, table, "hot set 10× cache, generous", generous, [NEAR], ["adaptive"])


def run_variations(rig: Rig) -> Iterator[Row]:
    with _seqb_table(rig) as (table, base):
        thinking = replace(hot_set(base), think=0.003, measure=base.measure // 2)
        yield from _cases(rig, table, "hot set, 3 ms think time", thinking, [NEAR, 0])
        yield from _cases(rig, table, "Zipf 1, 5% writes", replace(base, writes=0.05), [NEAR, 0])
    with _seqb_table(rig, columns=True) as (table, base):
        shape = replace(base, cache=0.1, learn=base.learn // 3)
        yield from _cases(rig, table, "column patterns", shape, [NEAR, 0])


def run_sweeps(rig: Rig) -> Iterator[Row]:
    with _seqb_table(rig) as (table, base):
        points = [(zipf, 0.1) for zipf in (0.5, 1, 2, 3)] + [(1, cache) for cache in (0.3, 1)]
        for zipf, cache in points:
            shape = replace(base, zipf=zipf, cache=cache)
            for row in _cases(rig, table, f"Zipf {zipf}, cache {cache}", shape, [NEAR, 0]):
                yield row | {"zipf": zipf, "cache_share": cache}


def run_drift(rig: Rig) -> Iterator[Row]:
    with _seqb_table(rig) as (table, base):
        shape = replace(hot_set(base), sequences=base.sequences // 8, cache=1 / 3)
        workloads = (Drift(table, shape, seed) for seed in repeat(rig.seed))
        yield from compare(rig, "drift", workloads, [NEAR, 0])


def run_overhead(rig: Rig) -> Iterator[Row]:
    """Each contender takes short turns, since the difference is less than the JVM's own drift."""
    with _seqb_table(rig) as (table, shape), contextlib.ExitStack() as stack:
        addresses = {DIRECT: rig.distant}
        for name in CONTENDERS[1:]:
            heuristic = f"prefetch.heuristic={'off' if name == CACHE_ONLY else name}"
            proxy = stack.enter_context(rig.proxy("cache.size=0", heuristic, distant=True))
            addresses[name] = proxy.address
        clients = {name: stack.enter_context(connect(at)) for name, at in addresses.items()}
        for delay in NEAR, 0:
            rig.delay.value, watches = delay, {name: Stopwatch() for name in clients}
            workloads = {name: Seqb(table, shape, rig.seed) for name in clients}
            for name in rig.track([*clients] * 20, "overhead"):
                workloads[name].run(clients[name], watches[name], 5, think=0, direct=True)
            for name, watch in watches.items():
                case = {"case": "cache size 0", "delay_ms": 1000 * delay, "contender": name}
                yield case | watch.summary()


def run_tpcc(rig: Rig) -> Iterator[Row]:
    scale = tpcc_data.PAPER if rig.paper else tpcc_data.Scale()
    with contextlib.ExitStack() as stack:
        rows = tpcc_data.populate(scale)
        names = {role: stack.enter_context(rig.table(each)) for role, each in rows.items()}
        with connect(rig.gateway) as connection:  # This warms the JVMs.
            Tpcc(names, scale, 0, 0).learn(connection)
        workloads = (Tpcc(names, scale, rig.seed, run) for run in count(1))
        yield from compare(rig, "TPC-C", workloads, [NEAR, 0])
        with connect(rig.gateway) as connection:
            tpcc_data.check(connection, names)
