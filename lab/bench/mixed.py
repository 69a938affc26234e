"""Busy, ordinary traffic: direct, with prefetching off, with the defaults, and by a bare relay.

The sides take turns. A side's processes are suspended between its turns, so that its miner neither
slows another side nor works on time that is not counted. But a miner saves up its share of the CPU
meanwhile, so the steady state is measured too, in one long run that first spends those savings.
"""

import contextlib
import os
import random
import signal
import statistics
from collections.abc import Callable, Iterator
from ctypes import Array, c_double
from pathlib import Path
from typing import NamedTuple

from palpatine.config.settings import MB
from palpatine.config.units import HostPort
from palpatine.proxy.wire.codec import COMPACT

from ..processes import Process, Proxy, cpu_seconds, family
from . import native
from .calls import Client, for_rows, key
from .hits import wide_rows
from .native import Script, Target
from .rig import Rig, Row, counting

DIRECT, OFF, DEFAULTS, RELAY = "direct", "prefetching off", "defaults", "C relay"
ROWS, _PATHS, _PATH_LENGTH = 100_000, 5000, 8
_ENTRY = 1700  # About what a row takes in the proxy's cache. The relay holds as many rows.
_TURNS, _TURN, _WARM_UP, _LEARNING = 5, 2, 5, 25  # the last three in seconds
# Seconds. The defaults are measured over two of the miner's intervals. Other sides have half as
# long before that, and half after, which evens out a drift in the machine's speed.
_SPENDING, _STEADY = 20, 20
_CLIENTS = {"Thrift1": Client(), "compact": Client(codec=COMPACT), "Thrift2": Client(service=2)}
_WAYS = tuple(("Thrift1", way) for way in (DIRECT, OFF, DEFAULTS, RELAY))

# From the reads and the writes of each row.
Workload = Callable[[list[bytes], list[bytes], random.Random], Iterator[Script]]


def _ycsb(write_share: float) -> Workload:
    def scripts(gets: list[bytes], puts: list[bytes], dice: random.Random) -> Iterator[Script]:
        for rank, row in enumerate(dice.sample(range(ROWS), ROWS), 1):
            yield (1 - write_share) * rank**-0.99, [gets[row]]
            if write_share:
                yield write_share * rank**-0.99, [puts[row]]

    return scripts


def _sessions(gets: list[bytes], puts: list[bytes], dice: random.Random) -> Iterator[Script]:
    return ((rank**-0.8, dice.sample(gets, _PATH_LENGTH)) for rank in range(1, _PATHS + 1))


class Case(NamedTuple):
    workload: Workload
    cache_size: int
    sides: tuple[tuple[str, str], ...] = _WAYS
    delay: float = 0


# A compact client's calls are transcoded for the binary gateway, so it has no direct side.
_DIALECTS = *((name, DEFAULTS) for name in _CLIENTS), ("Thrift2", DIRECT), ("Thrift2", RELAY)
CASES = {
    "zipf": Case(_ycsb(0), 32 * MB),
    "writes": Case(_ycsb(0.05), 32 * MB),
    "sessions": Case(_sessions, 12 * MB),
    "sessions-1ms": Case(_sessions, 12 * MB, delay=0.001),
    "writes-dialects": Case(_ycsb(0.05), 32 * MB, _DIALECTS),
    "sessions-dialects": Case(_sessions, 12 * MB, _DIALECTS),
}


class Side(NamedTuple):
    target: Target
    process: Process | None = None
    counts: "Array[c_double] | None" = None  # the relay's reads and hits

    def send(self, number: int) -> None:
        for pid in self._pids():
            os.kill(pid, number)

    def turn(self, seconds: float, lead_in: float = 0) -> Row:
        self.send(signal.SIGCONT)
        if lead_in:
            self.target.drive(lead_in)
        if self.counts:
            self.counts[0] = self.counts[1] = 0
        with counting(self.process if isinstance(self.process, Proxy) else None) as counted:
            before, mined = cpu_seconds(self._pids()), cpu_seconds(self._pids()[1:])
            load = self.target.drive(seconds)
            spent = cpu_seconds(self._pids()) - before
            mined = cpu_seconds(self._pids()[1:]) - mined
        self.send(signal.SIGSTOP)
        row = {"per_second": load.per_second, "p99_ms": 1000 * load.p99}
        if self.process:
            row["cpu_us"] = 1e6 * spent / load.calls
        if counted:
            row["miner_share"] = mined / seconds
        if self.counts:
            row["hit_rate"] = self.counts[1] / self.counts[0]
        return row | {name: counted[name] for name in ("hit_rate", "joins") if counted}

    def _pids(self) -> list[int]:
        return family(self.process.popen.pid) if self.process else []


@contextlib.contextmanager
def _side(rig: Rig, way: str, direct: Target, cache_size: int) -> Iterator[Side]:
    with contextlib.ExitStack() as stack:
        side = Side(direct)
        if way == RELAY:
            relay = native.relay(rig.folder, "relay", direct.address, cache_size // _ENTRY)
            side = Side(direct, *stack.enter_context(relay))
        elif way != DIRECT:
            settings = [f"cache.size={cache_size}"] + ["prefetch.heuristic=off"] * (way == OFF)
            side = Side(direct, stack.enter_context(rig.proxy(*settings, upstream=direct.address)))
        if side.process:
            side = side._replace(target=direct._replace(address=side.process.address))
        stack.callback(side.send, signal.SIGCONT)
        yield side


def _gateway(rig: Rig, case: Case, client: Client) -> HostPort | None:
    if case.delay:
        rig.set_delay(case.delay)
        return rig.distant
    return rig.gateway if client.service == 1 else rig.thrift2


def scripts_for(rig: Rig, table: str, case: Case, client: Client, name: str) -> Path:
    if not (scripts := rig.folder / f"{table}-{name}").exists():
        gets = for_rows(client.get(table, key(0)), ROWS)
        puts = for_rows(client.put(table, key(0), b"w" * 100), ROWS)
        native.write_scripts(scripts, case.workload(gets, puts, random.Random(rig.seed)))
    return scripts


def _medians(rows: list[Row]) -> Row:
    return {column: statistics.median(row[column] for row in rows) for column in rows[0]}


def _steady(rig: Rig, name: str, sides: dict[str, Side]) -> dict[str, Row]:
    runs: dict[str, list[Row]] = {DIRECT: [], OFF: [], DEFAULTS: []}
    for way in rig.track([DIRECT, OFF, DEFAULTS, OFF, DIRECT], f"{name}: the steady state"):
        seconds = (_STEADY, _SPENDING) if way == DEFAULTS else (_STEADY / 2, 0)
        runs[way].append(sides[way].turn(*seconds))
    return {
        way: {f"steady_{column}": value for column, value in _medians(rows).items()}
        for way, rows in runs.items()
    }


def _measure(rig: Rig, table: str, name: str, case: Case) -> Iterator[Row]:
    with contextlib.ExitStack() as stack:
        sides: dict[tuple[str, str], Side] = {}
        for speaks, way in rig.track(case.sides, f"{name}: warming up"):
            if (gateway := _gateway(rig, case, client := _CLIENTS[speaks])) is None:
                continue
            scripts = scripts_for(rig, table, case, client, f"{name}-{speaks}")
            side = stack.enter_context(_side(rig, way, Target(gateway, scripts), case.cache_size))
            side.turn(_LEARNING if way == DEFAULTS else _WARM_UP)
            sides[speaks, way] = side
        turns: dict[tuple[str, str], list[Row]] = {each: [] for each in sides}
        for each in rig.track([*sides] * _TURNS, f"{name}: measuring"):
            turns[each].append(sides[each].turn(_TURN))
        by_way = {way: side for (_, way), side in sides.items()}
        steady = _steady(rig, name, by_way) if case.sides == _WAYS else {}
    for (speaks, way), rows in turns.items():
        yield {"case": name, "client": speaks, "side": way} | _medians(rows) | steady.get(way, {})


def run(rig: Rig) -> Iterator[Row]:
    with rig.table(wide_rows(ROWS)) as table:
        for name in rig.parts or CASES:
            yield from _measure(rig, table, name, CASES[name])
