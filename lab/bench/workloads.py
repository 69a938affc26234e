"""The paper's benchmarks: which workload runs in which cases."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from . import seqb, tpcc_data
from .compare import CACHE_ONLY, CONTENDERS, DIRECT, compare, in_turns
from .rig import Rig, Row, Stopwatch
from .scratch import connect
from .seqb import Drift, Seqb, Shape, hot_set
from .tpcc import Tpcc

NEAR, FAR = 0.002, 0.005


@contextlib.contextmanager
def _seqb_table(rig: Rig, columns: bool = False) -> Iterator[tuple[str, Shape]]:
    shape = replace(seqb.sized(rig), columns=columns)
    with rig.table(seqb.rows_for(shape)) as table:
        rig.warm_up(table, seqb.key(0))
        yield table, shape


def _cases(rig: Rig, table: str, label: str, shape: Shape, delays: Sequence[float]) -> list[Row]:
    return compare(rig, label, {name: Seqb(table, shape, rig.seed) for name in CONTENDERS}, delays)


def run_seqb(rig: Rig) -> Iterator[Row]:
    with _seqb_table(rig) as (table, base):
        yield from _cases(rig, table, "Zipf 1", base, [FAR, 0])
        shapes = dict.fromkeys(CONTENDERS, hot_set(base))
        shapes["adaptive, generous"] = replace(hot_set(base), settings=seqb.GENEROUS)
        workloads = {name: Seqb(table, shape, rig.seed) for name, shape in shapes.items()}
        yield from compare(rig, "hot set 10× cache", workloads, [NEAR, 0])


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
            for row in _cases(rig, table, f"Zipf {zipf}, cache {cache}", shape, [NEAR]):
                yield row | {"zipf": zipf, "cache_share": cache}


def run_drift(rig: Rig) -> Iterator[Row]:
    with _seqb_table(rig) as (table, base):
        workloads = {name: Drift(table, seqb.drifting(base), rig.seed) for name in CONTENDERS}
        yield from compare(rig, "drift", workloads, [NEAR / 2, 0])


def run_overhead(rig: Rig) -> Iterator[Row]:
    with _seqb_table(rig) as (table, shape), contextlib.ExitStack() as stack:
        addresses = {DIRECT: rig.distant}
        for name in CONTENDERS[1:]:
            heuristic = f"prefetch.heuristic={'off' if name == CACHE_ONLY else name}"
            proxy = stack.enter_context(rig.proxy("cache.size=0", heuristic, upstream=rig.distant))
            addresses[name] = proxy.address
        clients = {name: stack.enter_context(connect(at)) for name, at in addresses.items()}
        sessions = 30 if rig.paper else 5  # a turn
        for delay in NEAR, 0:
            rig.set_delay(delay)
            watches = {name: Stopwatch() for name in clients}
            workloads = {name: Seqb(table, shape, rig.seed) for name in clients}
            for name in rig.track(in_turns([*clients], 3 * len(clients)), "overhead"):
                workloads[name].run(clients[name], watches[name], sessions, think=0, direct=True)
            for name, watch in watches.items():
                case = {"case": "cache size 0", "delay_ms": 1000 * delay, "contender": name}
                yield case | watch.summary()


def run_tpcc(rig: Rig) -> Iterator[Row]:
    """Each contender has a warehouse of its own, since no proxy hears of the others' writes."""
    scale = tpcc_data.PAPER if rig.paper else tpcc_data.Scale()
    keys = {name: tpcc_data.warehouse(number) for number, name in enumerate(CONTENDERS, 1)}
    with contextlib.ExitStack() as stack:
        rows = [tpcc_data.populate(scale, key) for key in keys.values()]
        names = {
            role: stack.enter_context(rig.table(chain(*(each[role] for each in rows))))
            for role in rows[0]
        }
        names["item"] = stack.enter_context(rig.table(tpcc_data.items(scale)))
        workloads = {name: Tpcc(names, scale, rig.seed, key) for name, key in keys.items()}
        yield from compare(rig, "TPC-C", workloads, [NEAR, 0])
        with connect(rig.gateway) as connection:
            for key in keys.values():
                tpcc_data.check(connection, names, key)
